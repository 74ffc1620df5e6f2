"""The layers of UAVs, their sectors and their backhaul."""

from collections.abc import Mapping

import pandas as pd

from geoplan.export.qgis import symbols
from geoplan.export.qgis.project import Layer
from geoplan.export.qgis.symbols import Rule, named_by_id
from geoplan.export.style import palette
from geoplan.export.style.coloring import colors_by_id
from geoplan.export.style.labels import uav_names
from geoplan.export.style.palette import WHITE
from geoplan.export.style.scales import MOST_IN_LEGEND, MOST_SECTORS_SHOWN
from geoplan.export.style.wording import text
from geoplan.results.result import Result

_HEIGHT = """round("height_agl_m") || ' m'"""


def by_uav(result: Result, owners: pd.Series) -> list[tuple[str, str, str]]:
    """Return a label, a condition and a color for each UAV's rows, or each color's if many."""
    colors, names = colors_by_id(result), uav_names(result)
    owned: dict[str | None, list[int]] = {name: [] for name in colors}
    for row, name in enumerate(map(text, owners.tolist())):
        owned.get(name, []).append(row)
    teams: dict[str | None, list[str | None]] = {}
    for name, color in colors.items():
        if owned[name]:
            teams.setdefault(color if len(colors) > MOST_IN_LEGEND else name, []).append(name)
    return [
        (
            _label(team, names),
            symbols.rows(row for name in team for row in owned[name]),
            colors[team[0]],
        )
        for team in teams.values()
    ]


def layers(result: Result) -> list[Layer]:
    """Return the fleet's layers, from the top down."""
    found = [_uavs(result)]
    if result.backhaul is not None and result.stations is not None:
        found += [_stations(result.stations["kind"]), _backhaul(result.backhaul["kind"])]
    lobes = [
        Rule(name, condition, [symbols.outline(WHITE, 0.7), symbols.outline(color, 0.4)])
        for name, condition, color in by_uav(result, result.sectors["uav"])
    ]
    style = [symbols.renderer(lobes or [Rule("", "", [symbols.outline(palette.INK, 0.4)])])]
    shown = len(result.sectors) <= MOST_SECTORS_SHOWN
    return [*found, Layer("Sectors", style, "sectors", shown=shown, expanded=False)]


def _label(team: list[str | None], names: Mapping[str | None, str]) -> str:
    if len(team) == 1:
        return names[team[0]]
    more = f" and {len(team) - 3} more" if len(team) > 3 else ""
    return f"UAVs {', '.join(map(str, team[:3]))}{more}"


def _uavs(result: Result) -> Layer:
    few = len(result.uavs) <= MOST_IN_LEGEND
    size_mm, size_pt = (6.6, 9) if few else (4.6, 6)
    ring = [symbols.marker(WHITE, size_mm + 0.8, palette.INK, 0.15)]
    rules = [
        Rule(name, condition, [*ring, symbols.marker(WHITE, size_mm - 1, color, size_mm / 6)])
        for name, condition, color in by_uav(result, result.uavs["id"])
    ]
    flags = []
    aside_mm = round(0.5 * size_mm, 1)
    if result.uavs["near_assumed_height"].any():
        badge = symbols.badge("?", palette.UAVS[6], palette.INK, aside_mm)
        flags.append(Rule("Near a building of assumed height", '"near_assumed_height"', [badge]))
    if any(map(text, result.uavs["breaches"])):
        badge = symbols.badge("!", palette.NO_FLY, WHITE, -aside_mm)
        flags.append(Rule("Breaks a flight limit", """"breaches" <> ''""", [badge]))
    fits = f'length(to_string("id")) <= {2 if few else 3}'
    beside = symbols.beside(size_mm / 2 + 1.2, 8)
    labels = [
        (fits, symbols.label('"id"', size_pt, symbols.centered(10), bold=True, halo=False)),
        (f"NOT ({fits})", symbols.label(f""""id" || ', ' || {_HEIGHT}""", 9, beside, bold=True)),
        (fits if few else f"{fits} AND @map_scale < 10000", symbols.label(_HEIGHT, 9, beside)),
    ]
    style = [symbols.renderer([*rules, *flags]), symbols.labeling(*labels), named_by_id()]
    # The coverage's legend has the colors already; this one is opened to explain a flag.
    return Layer("UAVs", style, "uavs", expanded=bool(flags))


def _stations(kinds: pd.Series) -> Layer:
    looks = {
        "station": ("Ground station", symbols.marker(palette.INK, 5, WHITE, 0.5, name="triangle")),
        "launch-site": ("Launch site", symbols.marker(palette.INK, 3, WHITE, 0.5, name="square")),
    }
    rules = [
        Rule(name, f""""kind" = '{kind}'""", [shape])
        for kind, (name, shape) in looks.items()
        if (kinds == kind).any()
    ]
    labels = symbols.labeling(("", symbols.label('"id"', 8, symbols.beside(3, 6))))
    style = [symbols.renderer(rules), labels, named_by_id()]
    return Layer("Ground sites", style, "stations")


def _backhaul(kinds: pd.Series) -> Layer:
    looks = {
        "station": ("Hop from a station", 0.8, "solid"),
        "relay": ("Hop from a UAV", 0.45, "solid"),
        "tether": ("Tether", 0.6, "dot"),
    }
    rules = [
        Rule(
            name,
            f""""kind" = '{kind}'""",
            [symbols.line(WHITE, width_mm + 0.6), symbols.line(palette.INK, width_mm, dashes)],
        )
        for kind, (name, width_mm, dashes) in looks.items()
        if kinds.empty or (kinds == kind).any()
    ]
    along = {"placement": 2, "placementFlags": 10, "dist": 1, "priority": 4}
    capacity = symbols.label("""format_number("capacity_mbps", 0) || ' Mbit/s'""", 8, along)
    labels = symbols.labeling((""""kind" <> 'tether' AND "capacity_mbps" < 1e9""", capacity))
    return Layer("Backhaul", [symbols.renderer(rules), labels], "backhaul")
