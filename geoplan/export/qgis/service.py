"""The layers that show who is served, and how well."""

import numpy as np

from geoplan.export.qgis import shaders, symbols
from geoplan.export.qgis.fleet import by_uav
from geoplan.export.qgis.project import Layer
from geoplan.export.qgis.symbols import Rule, named_by_id
from geoplan.export.saved import layout
from geoplan.export.style import palette
from geoplan.export.style.palette import WHITE
from geoplan.export.style.scales import rate_edges_mbps, sinr_edges_db
from geoplan.export.style.wording import text
from geoplan.results.result import Result

_OPACITY = 0.9
_HOLE = 'NOT "covered"'


def user_layers(result: Result) -> list[Layer]:
    """Return the users, if the demand is points."""
    if result.users is None:
        return []
    size_mm = 2 if len(result.users) <= 2000 else 1.2
    states = [
        ("Served", '"served"', WHITE, palette.INK),
        ("Covered, not served", '"covered" AND NOT "served"', palette.CAUTION, palette.INK),
        ("Not covered", _HOLE, palette.NO_FLY, WHITE),
    ]
    rules = [
        Rule(name, condition, [symbols.marker(color, size_mm, edge, size_mm / 8)])
        for name, condition, color, edge in states
    ]
    return [Layer("Users", [symbols.renderer(rules), named_by_id()], "users")]


def coverage_layers(result: Result) -> list[Layer]:
    """Return the views of the ground, of which the first is shown."""
    owners = result.coverage["uav"]
    shades = by_uav(result, owners)
    names, uavs = map(text, owners.tolist()), set(map(text, result.uavs["id"]))
    if donor := [row for row, name in enumerate(names) if name and name not in uavs]:
        shades.append(("Donor station", symbols.rows(donor), palette.DONOR))
    shades.append(("Not covered", _HOLE, palette.HOLE))
    servers = [Rule(name, rows, [symbols.fill(color, _OPACITY)]) for name, rows, color in shades]
    holes = [Rule("Outdoors and not covered", _HOLE, [symbols.fill(palette.BAD)])]
    return [
        Layer("Serving UAV", [symbols.renderer(servers)], "coverage"),
        Layer("Holes", [symbols.renderer(holes)], "coverage", shown=False),
        *_band_layers(result),
    ]


def _band_layers(result: Result) -> list[Layer]:
    found = []

    def add(name: str, band: str, edges: list[float], colors: list[str], labels: list[str]) -> None:
        style = shaders.classes(list(result.bands).index(band) + 1, edges, colors, labels)
        found.append(Layer(name, [style], file=layout.COVERAGE, shown=False))

    def has(band: str) -> bool:
        return not np.isnan(result.bands[band].values).all()

    if has("line_of_sight"):
        labels = ["Sees no UAV", "Sees a UAV"]
        add("Line of sight", "line_of_sight", [0.5], [palette.HOLE, palette.GOOD], labels)
    ramp = [palette.HOLE, *palette.VIRIDIS]
    if has("sinr_db"):
        edges = sinr_edges_db(result)
        lowest, *labels = shaders.class_labels(edges, "dB")
        add("SINR", "sinr_db", edges, ramp, [f"{lowest}: too low", *labels])
    if has("rate_mbps"):
        edges = rate_edges_mbps(result)
        labels = ["No service", *shaders.class_labels(edges, "Mbit/s")]
        add("Rate, alone in the sector", "rate_mbps", [0, *edges], ramp, labels)
    return found
