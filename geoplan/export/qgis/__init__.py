"""A QGIS project and default styles for a plan's files, written as XML without QGIS."""

from collections.abc import Mapping
from typing import NamedTuple

from geoplan.export.qgis import city, fleet, service
from geoplan.export.qgis.markup import serialized, tag
from geoplan.export.qgis.project import VERSION, Group, project_archive
from geoplan.results.result import Result


class Handover(NamedTuple):
    """What QGIS needs to show a plan."""

    project: bytes
    """The content of plan.qgz."""
    styles: Mapping[str, str]
    """Each table's default style, as QML."""


def for_qgis(result: Result) -> Handover:
    """Return the project of a plan, and the styles to embed in its GeoPackage."""
    groups = [
        Group("Fleet", fleet.layers(result)),
        Group("Demand", service.user_layers(result)),
        Group("Limits", city.limit_layers(result)),
        Group("Obstacles", city.obstacle_layers(result)),
        Group("Coverage", service.coverage_layers(result), one_at_a_time=True),
        Group("Ground", city.ground_layers(result)),
    ]
    styles: dict[str, str] = {}
    for layer in (layer for group in groups for layer in group.layers):
        if layer.table and layer.table not in styles:
            qml = tag("qgis", *layer.style, version=VERSION, labelsEnabled=layer.has_labels)
            styles[layer.table] = serialized(qml)
    return Handover(project_archive(result, groups), styles)
