"""A QGIS project and default styles for a plan's files, written as XML without QGIS."""

from collections.abc import Mapping
from typing import NamedTuple

from geoplan.export.qgis.layers import (
    coverage_layers,
    fleet_layers,
    ground_layers,
    limit_layers,
    obstacle_layers,
    user_layers,
)
from geoplan.export.qgis.project import VERSION, QgisGroup, project_archive
from geoplan.export.qgis.symbols import serialized, tag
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
        QgisGroup("Fleet", fleet_layers(result)),
        QgisGroup("Demand", user_layers(result)),
        QgisGroup("Limits", limit_layers(result)),
        QgisGroup("Obstacles", obstacle_layers(result)),
        QgisGroup("Coverage", coverage_layers(result), one_at_a_time=True),
        QgisGroup("Ground", ground_layers(result)),
    ]
    styles: dict[str, str] = {}
    for layer in (layer for group in groups for layer in group.layers):
        if layer.table and layer.table not in styles:
            qml = tag("qgis", *layer.style, version=VERSION, labelsEnabled=layer.has_labels)
            styles[layer.table] = serialized(qml)
    return Handover(project_archive(result, groups), styles)
