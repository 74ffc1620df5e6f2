"""The layers of the city: its limits, its obstacles and its ground."""

from geoplan.export.qgis import shaders, symbols
from geoplan.export.qgis.project import Layer
from geoplan.export.qgis.symbols import Rule
from geoplan.export.saved import layout
from geoplan.export.style import palette
from geoplan.export.style.scales import HEIGHT_EDGES_M
from geoplan.results.result import Result

_NO_FLY = """"kind" = 'no-fly'"""
_MOST_OUTLINED = 20_000  # With more, the first view would show outlines and nothing else.


def limit_layers(result: Result) -> list[Layer]:
    """Return the area, which hides a flight area of the same outline, and the airspace."""
    allowed = [symbols.outline(palette.UAVS[0], 0.4, "dash")]
    rules = [Rule("Flight area", """"kind" = 'flight-area'""", allowed)]
    if (result.airspace["kind"] == "no-fly").any():
        zone = [
            symbols.fill(palette.NO_FLY, 0.2),
            symbols.fill(palette.NO_FLY, pattern="b_diagonal"),
            symbols.outline(palette.NO_FLY, 0.7),
        ]
        rules.append(Rule("No-fly zone", _NO_FLY, zone))
    inside = {"placement": 4, "priority": 5}
    name = symbols.label('"name"', 9, inside, color=palette.NO_FLY, bold=True)
    edge = [Rule("", "", [symbols.outline(palette.INK, 0.5)])]
    return [
        Layer("Area", [symbols.renderer(edge)], "area"),
        Layer("Airspace", [symbols.renderer(rules), symbols.labeling((_NO_FLY, name))], "airspace"),
    ]


def obstacle_layers(result: Result) -> list[Layer]:
    """Return the buildings, shaded by height."""
    lows, highs = [None, *HEIGHT_EDGES_M], [*HEIGHT_EDGES_M, None]
    shades = []
    for name, color, low, high in zip(
        shaders.class_labels(HEIGHT_EDGES_M, "m"), palette.BUILDINGS, lows, highs, strict=True
    ):
        limits = [f'"height_m" {sign} {m}' for sign, m in ((">=", low), ("<", high)) if m]
        shades.append((name, " AND ".join(['NOT "height_assumed"', *limits]), color))
    if result.buildings["height_assumed"].any():
        shades.append(("Height assumed", '"height_assumed"', palette.ASSUMED))
    edge = "solid" if len(result.buildings) <= _MOST_OUTLINED else "no"
    rules = [
        Rule(name, condition, [symbols.outline(palette.BUILDINGS[4], 0.06, edge, paint=color)])
        for name, condition, color in shades
    ]
    return [Layer("Buildings", [symbols.renderer(rules)], "buildings")]


def ground_layers(result: Result) -> list[Layer]:
    """Return the obstacles that came as rasters, and the hillshade."""
    found = []
    if result.obstacles is not None:
        labels = ["Open ground", *shaders.class_labels(HEIGHT_EDGES_M, "m")]
        style = shaders.classes(1, [0, *HEIGHT_EDGES_M], [None, *palette.OBSTACLES], labels)
        found.append(Layer("Other obstacles", [style], file=layout.OBSTACLES))
    if result.terrain is not None:
        style = shaders.hillshade()
        found.append(Layer("Terrain shading", [style], file=layout.TERRAIN, expanded=False))
    return found
