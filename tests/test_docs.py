"""The manual's links, names and reference tables agree with the code."""

import re
import runpy
import tomllib
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import typer.main

from geoplan.commands import app
from geoplan.inputs.files import limits
from geoplan.optimize.placement.task import MAX_UAVS
from geoplan.radio.antennas.panel import Panel, panel_shape
from geoplan.radio.antennas.sector import SectorArray
from geoplan.radio.rates import relay_capacity_mbps
from geoplan.results.probes import MAX_VIEWSHED_CELLS
from geoplan.settings import Backhaul, Scenario
from geoplan.settings.options import KEYS, SECTIONS

ROOT = Path(__file__).parent.parent
every_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def table(name, first_heading):
    """Return the rows of a page's table, each by the headings."""
    found = re.search(rf"^\| {first_heading} \|.*\n(\|.*\n)+", prose(ROOT / "docs" / name), re.M)
    head, _, *rows = (
        [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in found[0].splitlines()
    )
    return [dict(zip(head, row, strict=True)) for row in rows]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_settings_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/settings_table.py"))["page"]()
    assert (ROOT / "docs/settings.md").read_text("utf-8") == page, "Run docs/settings_table.py"


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@every_page
def test_named_files_exist_and_hold_the_named_code(page):
    folders = r"(?:geoplan|tests|studies|benchmarks|docs|data|notebooks|\.ci)"
    text = prose(page)
    paths = re.findall(rf"`(?:python )?({folders}/[a-z0-9_./]*)[ `]", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []
    for name, path in re.findall(rf"`(\w+)`\s+in\s+`({folders}/\S+\.py)`", text):
        defined = rf"^ *(def |class )?{name}( =|[:(])"
        assert re.search(defined, (ROOT / path).read_text("utf-8"), re.MULTILINE), (name, path)


@every_page
def test_named_options_and_settings_exist(page):
    commands = [root := typer.main.get_command(app), *root.commands.values()]
    known = {flag for command in commands for each in command.params for flag in each.opts}
    spans = [span for span in re.findall(r"`([^`]+)`", prose(page)) if span[:7] != "python "]
    text = " ".join(spans)
    assert set(re.findall(r"(?<!\S)--[a-z-]+", text)) - known - {"--help"} == set()
    keys = re.findall(rf"(?<![\w/.])(?:{'|'.join(SECTIONS)})\.[a-z0-9_]+", text)
    assert [key for key in keys if key not in KEYS and not is_a_file(key)] == []


def is_a_file(name):
    return name.endswith((".html", ".geojson", ".csv", ".py"))


@pytest.mark.parametrize("name", ["airspace.md", "allocation.md", "fetch.md"])
def test_tables_of_defaults(name):
    in_words = {"fetch.terrain_url", "fetch.cache"}
    rows = {row["Setting"]: row["Default"] for row in table(name, "Setting")}
    section = next(iter(rows)).partition(".")[0]
    assert set(rows) == {key for key in KEYS if key.startswith(f"{section}.")}
    for key in rows.keys() - in_words:
        default = reduce(getattr, key.split("."), Scenario())
        assert rows[key] == str(default).lower().removesuffix(".0"), key


def test_the_table_of_limits():
    scales = {"million": 1e6, "GB": 1e9}
    cells = [row["Limit"].replace(",", "").split() for row in table("inputs.md", "What")]
    assert [float(cell[0]) * scales.get(cell[-1], 1) for cell in cells] == [
        limits.MAX_SPAN_KM,
        limits.MAX_AREA_KM2,
        limits.MAX_CELLS,
        limits.MAX_FEATURES,
        limits.MAX_USERS,
        limits.MAX_FEATURES,
        limits.MAX_TEXT_BYTES,
        limits.MAX_CLOUD_PIXELS,
        limits.MAX_WORKBOOK_CELLS,
        limits.MAX_UNPACKED_BYTES,
        limits.MAX_ARCHIVE_FILES,
        MAX_VIEWSHED_CELLS,
        MAX_UAVS,
    ]


def test_the_table_of_the_array():
    for row in table("antennas.md", r"Elements \| Beamwidth"):
        count, *shown = (float(cell.rstrip("°").replace("−", "-")) for cell in row.values())
        array = SectorArray(int(count))
        gains_dbi = 10 * np.log10([array.main_gain(count), array.side_gain(count)])
        assert shown == pytest.approx([array.beamwidths_deg(count)[0], *gains_dbi], abs=0.05)


def test_the_table_of_the_panel():
    for row in table("antennas.md", r"Elements \| Rows × columns"):
        count, shape, widths, peak_dbi, _ = row.values()
        panel = Panel(count := int(count))
        assert shape == "{} × {}".format(*panel_shape(count))
        assert widths == "{:.0f}° × {:.0f}°".format(*panel.beamwidths_deg(count))
        assert peak_dbi == f"{10 * np.log10(panel.peak_gain(count)):.1f}"


def test_the_table_of_hop_rates():
    (row,) = table("stations.md", "Length, m")
    lengths_m, rates_mbps = np.array(
        [[float(cell.replace(",", "")) for cell in column] for column in list(row.items())[1:]]
    ).T
    assert relay_capacity_mbps(Backhaul(), lengths_m) == pytest.approx(rates_mbps, abs=0.5)


def test_the_table_of_layers():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    (contract,) = settings["tool"]["importlinter"]["contracts"]
    shown = [row["Layer"].replace("`, `", " | ") for row in table("architecture.md", "Layer")]
    assert shown == contract["layers"]
