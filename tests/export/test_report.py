"""The report and its picture. The report is read as a real browser shows it, with no network."""

import io
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import shapely
from PIL import Image

import geoplan
from geoplan.errors import InputError
from geoplan.export.picture import picture_png
from geoplan.export.report import render_report
from geoplan.export.saved import read_result
from tests import builders

SIGHT = {"radio": "line-of-sight", "effort": "fast"}


@pytest.fixture
def show(browser, tmp_path):
    """Open a plan's report, and fail on any dialog, request or complaint of the browser."""
    path, faults = tmp_path / "report.html", []
    # Without the file's own policy, which would hide a failure to escape.
    page = browser.new_page(offline=True, bypass_csp=True)
    page.on("console", lambda message: faults.append(message.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))

    def show(result):
        path.write_bytes(render_report(result).encode())
        page.goto(path.as_uri())
        assert not re.search(r"\b(nan|None(?! were)|inf)\b", page.locator("body").inner_text())
        return page

    yield show
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def relayed():
    station = builders.layer([shapely.Point(0, 170)], id=["depot"], height_agl_m=[70.0])
    return geoplan.plan(**builders.town(), uavs=2, effort="fast", ground_stations=station)


def column(page, table, title):
    titles = page.locator(f"#{table} th").all_text_contents()
    cells = f"#{table} tr:first-child td:nth-child({titles.index(title) + 1})"
    return page.locator(cells).all_text_contents()


def figures(cells):
    return [float(re.sub(r"[,%]|under ", "", cell)) for cell in cells]


def ticks(page, chart, axis):
    return figures(page.locator(f"#{chart} [class^={axis}tick] text").all_text_contents())


def plotted(page, chart, series):
    """Read a series back off a chart, by the positions and the labels of its ticks."""

    def points(group):
        """Return the vertices of a group's line, or else where its marks stand."""
        if (line := group.locator("> path")).count():
            return re.findall(r"[ML] (\S+) (\S+)", line.first.get_attribute("d"))
        return [[mark.get_attribute(name) for name in "xy"] for mark in group.locator("use").all()]

    drawn, values = np.array(points(page.locator(f"#{chart} .series").nth(series)), float), []
    for n, axis in enumerate("xy"):
        marks = page.locator(f"#{chart} [class^={axis}tick] > [class^=line2d]:nth-child(1)").all()
        at = [float(points(mark)[0][n]) for mark in marks]
        values.append(np.polyval(np.polyfit(at, ticks(page, chart, axis), 1), drawn[:, n]))
    return values


def test_the_figures_are_the_summarys(show, relayed):
    page, summary, uavs = show(relayed._result), relayed.summary, relayed.uavs

    def percents(shares):
        return pytest.approx([100 * share for share in shares], abs=0.1)

    low, high = summary["covered_share_ci95"]
    assert page.locator("h1").inner_text() == (
        f"Serves {summary['served_share']:.0%} of {summary['active_users']} active users at "
        f"1 Mbit/s; covers {summary['covered_share']:.0%}"
    )
    assert f"95% interval of {low:.1%} to {high:.1%}" in page.locator("#basis").inner_text()
    assert figures(column(page, "uavs", "Longitude")) == pytest.approx(uavs.geometry.x, abs=1e-6)
    assert figures(column(page, "uavs", "Latitude")) == pytest.approx(uavs.geometry.y, abs=1e-6)
    for title, name in {"ground": "height_agl_m", "launch": "height_above_launch_m"}.items():
        heights_m = figures(column(page, "uavs", f"Above {title}, m"))
        assert heights_m == pytest.approx(uavs[name].tolist(), abs=0.051)
    assert column(page, "uavs", "Backhaul from") == uavs["parent"].tolist()
    covered = [stage["covered_share"] for stage in summary["stages"]]
    assert figures(column(page, "stages", "Covered")) == percents(covered)
    left_out = [share for share in summary["left_out"].values() if share]
    assert figures(column(page, "reasons", "Share")) == percents(left_out)
    lost = sorted((each["lost_share"] for each in summary["failures"]), reverse=True)
    assert figures(column(page, "failures", "Coverage lost")) == percents(lost)
    bound = page.locator("li", has_text="Upper bound").inner_text()
    compared = [summary["upper_bound_share"], summary["optimizing_share"]]
    assert figures(re.findall(r"[\d.]+%", bound)) == percents(compared)
    assert "assumed ideal" not in page.locator("body").inner_text()


def test_the_charts_show_the_summarys_curves(show, relayed):
    page, summary = show(relayed._result), relayed.summary
    fleet, city, height = (
        summary["fleet_curve"],
        summary["environment"],
        summary["height_curves"][1],
    )
    legal = np.array(height["legal"])
    expected = {
        ("fleet-chart", 0): (fleet["uavs"], fleet["covered_share"]),
        ("sight-chart", 1): (city["elevation_deg"], city["los_share"]),
        ("height-chart", 1): [np.array(height[k])[legal] for k in ("height_agl_m", "fleet_share")],
    }
    for where, (x, shares) in expected.items():
        drawn_x, drawn_percent = plotted(page, *where)
        assert drawn_x == pytest.approx(x, abs=0.1)
        assert drawn_percent / 100 == pytest.approx(shares, abs=0.002)

    # A fifth get nothing, and the rates of the rest rise evenly to 40 Mbit/s.
    percentiles = [0] * 20 + np.linspace(20, 40, 81).tolist()
    page = show(replace(relayed._result, summary=summary | {"rate_percentiles_mbps": percentiles}))
    at_least = np.interp([10, 30, 40], *plotted(page, "rate-chart", 0))
    assert at_least == pytest.approx([80, 40, 0], abs=0.2)


def test_a_saved_plan_gives_the_same_report(relayed, tmp_path):
    relayed.save(tmp_path / "plan")
    saved, fresh = render_report(read_result(tmp_path / "plan")), render_report(relayed._result)
    assert saved.splitlines() == fresh.splitlines()


def test_users_text_stays_text(show, make_result, hostile):
    name = f"{hostile} $x^$"
    result = make_result(uav_ids=("a\0\x1b\u202e", name))
    curve = {"height_agl_m": [30, 120], "fleet_share": [0.5, 0.8], "legal": [True, True]}
    result.summary.update(
        shortfall=name,
        height_curves=[curve | {"uav": name}],
        inputs={"dtm": [{"file": f"{name}\udcff", "bytes": 5, "sha256_of_first_256_mib": "ab"}]},
    )
    page = show(result)
    assert column(page, "uavs", "UAV") == [r"a\x00\x1b\u202e", name]
    assert column(page, "uavs", "On the map") == ["#1", "#2"]
    assert column(page, "zones", "Zone") == [hostile]
    assert column(page, "inputs", "File") == [rf"{name}\udcff"]
    assert column(page, "inputs", "SHA-256") == ["ab (first 256 MiB)"]
    assert page.locator("#height-chart li").inner_text() == f"UAV {name}"
    assert page.locator("#warnings li").inner_text() == f"A zone is named {hostile}"
    assert f"© Mappers {hostile}" in page.locator("#record").inner_text()
    assert page.locator(".alert").first.inner_text() == f"The target of 90.0% is not met. {name}"
    assert (page.locator("script").count(), page.locator("img").count()) == (0, 1)


def test_flags_stand_at_the_top_and_under_their_uav(show, result):
    page = show(result)
    _, breach, caution = page.locator("header .alert").all_inner_texts()
    assert breach.startswith("Breaks a flight limit: UAV 2.")
    assert caution.startswith("Near a building of assumed height: UAV 1.")
    first, second = page.locator("#uavs tbody").all()
    assert first.locator(".flag").inner_text().startswith("UAV 1 · Near a building")
    assert "inside a no-fly zone" in second.locator(".flag").inner_text()
    assert "broken at 1 of the positions" in page.locator("#flight-limits").inner_text()
    assert column(page, "uavs", "Above sea level, m") == ["97.5", "\N{EN DASH}"]
    assert column(page, "zones", "Up to") == ["150.0 m above sea level"]
    assert "no sampling interval" in page.locator("#basis").inner_text()


def test_radio_numbers_name_their_source(show, result):
    scenario = result.scenario.model_validate({"radio": {"max_tx_power_dbm": 30}})
    page = show(replace(result, scenario=scenario))
    names, values, sources = (
        column(page, "radio-numbers", title) for title in ("Quantity", "Value", "Source")
    )
    found = dict(zip(names, zip(values, sources, strict=True), strict=True))
    assert found["Power limit of a UAV"] == ("30 dBm", "Set in the scenario")
    assert found["Handset's noise figure"] == ("9 dB", "Assumed")
    assert found["Highest efficiency"] == ("4.4 bit/s/Hz", "3GPP TR 36.942")


def test_one_supplied_site_that_covers_nothing_on_bare_ground(show):
    site = builders.layer([shapely.Point(0, 0)], id=["north pier"], height_agl_m=[200.0])
    plan = geoplan.evaluate(sites=site, area=builders.town()["area"], max_range=50, **SIGHT)
    page = show(plan._result)
    assert page.locator("h1").inner_text() == "0.0% covered by 1 UAV"
    assert "Breaks a flight limit: UAV north pier" in page.locator(".alert").inner_text()
    assert column(page, "reasons", "Reason") == ["Out of range"]
    assert page.locator("#rates, #radio, #what-if, #backhaul").count() == 0
    assert column(page, "stages", "Stage") == ["Positions as supplied"]
    assert "sea level" not in page.locator("#uavs thead").inner_text()
    assumed = page.locator("#assumptions").inner_text()
    for words in ("Not a flight auth", "No buildings", "assumed flat", "assumed ideal", "no rates"):
        assert words in assumed


def test_a_mixed_fleet_that_misses_its_target(show):
    fleet = [{"name": "kite", "count": 9, "max_range_m": 45}, {"name": "hawk", "ceiling_m": 40}]
    plan = geoplan.plan(**builders.town(), fleet=fleet, target=0.99, max_range=60, **SIGHT)
    page, types = show(plan._result), plan.uavs["type"].tolist()
    missed = f"The target of 99.0% is not met. {plan.summary['shortfall']}"
    assert page.locator(".alert").inner_text() == missed
    assert column(page, "uavs", "Type") == types
    assert figures(column(page, "types", "Flown")) == [types.count("kite"), types.count("hawk")]
    assert column(page, "types", "Highest, m") == ["120.0", "40.0"]
    assert "The median UAV" in page.locator("#height-chart").inner_text()


def test_demand_from_memory_is_not_called_the_outdoor_ground(relayed):
    crowd = {"users": builders.layer([shapely.box(0, 0, 50, 50)])}
    assert "outdoor ground" in render_report(relayed._result)
    report = render_report(replace(relayed._result, attached=crowd))
    assert "% of the demand" in report
    assert "% of the outdoor ground" not in report


def test_a_speckled_city_stays_under_a_megabyte(result):
    left, top = result.terrain.transform @ (0, 0)
    square = builders.layer([shapely.box(left, top - 4000, left + 4000, top)])
    specks = np.random.default_rng(0).integers(0, 3, (2000, 2000)).astype(np.float32)
    speckled = replace(
        result,
        area=square.set_crs(result.crs, allow_override=True).to_crs(4326),
        bands={"server": replace(result.terrain, values=specks)},
    )
    assert len(render_report(speckled).encode()) < 1_000_000


def test_it_fits_a_phone_and_the_paper(show, relayed, make_result, hostile):
    for result in (relayed._result, make_result(uav_ids=("x" * 200, hostile))):
        page = show(result)
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 900})  # A4 between its margins.
        assert page.evaluate("document.documentElement.scrollWidth") == 680


@pytest.mark.parametrize(
    ("shares", "ends"),
    [([0.32, 0.87], [30, 90]), ([0, 0], [0, 1]), ([1, 1], [98, 100]), ([0.5, 0.50001], [49, 50.2])],
)
def test_an_axis_holds_its_values_in_round_steps(show, result, shares, ends):
    curve = {"uav": 1, "height_agl_m": [30, 120], "fleet_share": shares, "legal": [True, True]}
    result.summary["height_curves"] = [curve]
    found = ticks(show(result), "height-chart", "y")
    assert [found[0], found[-1]] == ends


@pytest.mark.filterwarnings("error")
def test_a_callers_own_matplotlib_settings_change_nothing(relayed, make_result):
    awkward = make_result(uav_ids=("$x^$", "\\frac{"))
    awkward.summary["shortfall"] = "$x^$ 東京"
    before = render_report(relayed._result), picture_png(awkward, width_px=400)
    theirs = {"text.usetex": True, "font.size": 30, "axes.grid": True, "savefig.bbox": "tight"}
    with matplotlib.rc_context(theirs):
        assert (render_report(relayed._result), picture_png(awkward, width_px=400)) == before
        assert {key: matplotlib.rcParams[key] for key in theirs} == theirs


@pytest.mark.parametrize("place", [(18.95, 69.65), (179.999, -16.8)])
def test_the_picture_puts_things_where_they_belong(make_result, place):
    png = picture_png(make_result(*place), width_px=1090, titled=False)
    picture = Image.open(io.BytesIO(png))
    assert picture.width == 1090

    def kind(x, y):
        """Name the color at a point. The area takes the middle 1,000 × 500 pixels of the map."""
        red, green, blue = picture.getpixel((round(45 + 2.5 * x), round(22 + 2.5 * (200 - y))))
        if abs(red - blue) < 30:
            return "hole" if red < 100 else "building"
        return "first" if blue > red else "second" if green > 160 else "no-fly"

    assert [kind(197, 150), kind(203, 150)] == ["first", "second"]
    assert [kind(303, 103), kind(297, 103), kind(303, 97)] == ["hole", "second", "second"]
    assert [kind(43, 123), kind(77, 157), kind(37, 123)] == ["building", "building", "first"]
    assert [kind(225, 15), kind(215, 15)] == ["no-fly", "second"]


def test_a_title_adds_to_the_picture_and_a_silly_width_is_refused(result):
    plain, titled = (
        Image.open(io.BytesIO(picture_png(result, width_px=400, titled=titled)))
        for titled in (False, True)
    )
    assert titled.width == plain.width
    assert titled.height > plain.height + 30
    with pytest.raises(InputError, match="Choose from 300"):
        picture_png(result, width_px=0)


def test_a_mast_raises_no_alarm_unless_it_is_said_to_fly(show):
    # It is low, off the flight area, in a no-fly zone, and beside a roof of assumed height.
    mast = builders.layer([shapely.Point(65, 0)], id=["mast"], height_agl_m=[25.0])
    town = SIGHT | {
        "buildings": builders.layer([shapely.box(50, -5, 60, 5)]),
        "default_height": 20,
        "area": builders.layer([shapely.box(-60, -40, 60, 40)]),
        "no_fly": builders.layer([shapely.box(30, -50, 90, 50)]),
        "max_range": 100,
    }
    plan = geoplan.plan(**town, uavs=1, fixed_sites=mast)
    assert plan.uavs["breaches"].tolist() == ["", ""]
    assert not plan.uavs["near_assumed_height"].any()
    assert not any("mast" in warning for warning in plan.summary["warnings"])
    words = show(plan._result).locator("body").inner_text()
    assert "Breaks a flight limit" not in words
    assert "Existing sites are not checked" in words

    flown = geoplan.evaluate(sites=mast, **town).uavs.iloc[0]
    assert flown["near_assumed_height"]
    assert flown["breaches"].count(";") == 3


def test_how_far_to_trust_it_stands_under_the_headline(show, relayed):
    page, summary = show(relayed._result), relayed.summary
    rows = [summary, *summary["sensitivity"]["cases"]]
    assert page.locator("header #sensitivity tbody").count() == 4
    for title in ("Served", "Covered"):
        shares = [100 * row[f"{title.lower()}_share"] for row in rows]
        assert figures(column(page, "sensitivity", title)) == pytest.approx(shares, abs=0.1)
    changes = [cell.replace("−", "-") for cell in column(page, "sensitivity", "Change, points")]
    expected = [100 * (row["served_share"] - summary["served_share"]) for row in rows[1:]]
    assert figures(changes[1:]) == pytest.approx(expected, abs=0.051)
    assert "sampling error only" in page.locator("#basis").inner_text()
