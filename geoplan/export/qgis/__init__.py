"""A QGIS project and default styles for a plan's files, written as XML without QGIS."""

from geoplan.export.qgis import layers
from geoplan.export.qgis.project import project_archive
from geoplan.results.result import Result


def for_qgis(result: Result) -> tuple[bytes, dict[str, str]]:
    """Return the content of plan.qgz, and each table's default style to embed in the GeoPackage."""
    groups = {
        "Fleet": layers.fleet_layers(result),
        "Demand": layers.user_layers(result),
        "Limits": layers.limit_layers(result),
        "Obstacles": layers.obstacle_layers(result),
        "Coverage": layers.coverage_layers(result),
        "Ground": layers.ground_layers(result),
    }
    styles: dict[str, str] = {}
    for layer in (layer for group in groups.values() for layer in group):
        if layer.table and layer.table not in styles:
            styles[layer.table] = layer.qml()
    return project_archive(result, groups), styles
