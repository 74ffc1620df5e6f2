"""The map, in a real browser with no network."""

import io
import os
import shutil
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

from geoplan.city.grid import Grid
from geoplan.export.map import write_map

LEAFLET_MAP = "window[document.querySelector('.folium-map').id]"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Open a plan's map, and fail on any script error, dialog or request."""
    path, faults = tmp_path / "map.html", []
    page = browser.new_page(offline=True)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))

    def show(result, width=1300, height=900):
        write_map(result, path)
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri())
        return page

    yield show
    page.close()
    assert faults == []


def on_screen(page, result, x, y):
    """Return the pixel at which Leaflet puts a point, given in meters from the area's corner."""
    left, bottom = result.terrain.transform @ (0, 100)
    point = gpd.points_from_xy([left + x], [bottom + y], crs=result.crs).to_crs(4326)[0]
    pixel = page.evaluate(
        f"""([lat, lng]) => {{
            const map = {LEAFLET_MAP};
            lng += 360 * Math.round((map.getCenter().lng - lng) / 360);
            return map.latLngToContainerPoint([lat, lng]);
        }}""",
        [point.y, point.x],
    )
    box = page.locator(".folium-map").bounding_box()
    return box["x"] + pixel["x"], box["y"] + pixel["y"]


def popup_with(page, title):
    return page.locator(".gp-popup", has_text=title).inner_text()


def test_users_text_stays_text(show, make_result, hostile):
    result = make_result(uav_ids=("007", hostile))
    page = show(result)
    assert page.locator(".gp-id").all_text_contents() == ["007", hostile]
    assert hostile in page.locator(".leaflet-control-attribution").inner_text()
    page.get_by_text("1 warning").click()
    assert page.locator(".gp-warnings li").inner_text() == f"A zone is named {hostile}"
    page.mouse.click(*on_screen(page, result, 230, 20))
    assert hostile in popup_with(page, "150 m above sea level")
    page = show(result)
    page.mouse.click(*on_screen(page, result, 380, 180))
    assert f"User {hostile}" in popup_with(page, "blocked")


def test_the_result_and_the_flags_are_shown(show, result):
    page = show(result)
    assert page.locator("h1").inner_text() == "87.2% covered by 2 UAVs"
    assert "target of 90.0% is not met" in page.locator("header").inner_text()
    assert page.locator(".leaflet-control-scale").is_visible()
    first, second = page.locator(".gp-uav").all()
    assert [uav.locator(".gp-caution").count() for uav in (first, second)] == [1, 0]
    assert [uav.locator(".gp-breach").count() for uav in (first, second)] == [0, 1]
    first.click()
    assert "Above ground\n87.5 m\nAbove sea level\n97.5 m" in popup_with(page, "UAV 1")
    second.click()
    assert "inside a no-fly zone" in popup_with(page, "UAV 2")
    assert "sea level" not in popup_with(page, "UAV 2")


def test_every_overlay_has_its_legend_and_every_layer_switches(show, result):
    page = show(result)
    legends = {"Line of sight": "Sees", "SINR": "dB", "Rate": "Mbit/s", "Holes": "not covered"}
    for name, words in {**legends, "Serving UAV": "UAV 2"}.items():
        page.get_by_role("radio", name=name).check()
        assert words in page.locator(".gp-key").inner_text()
        assert page.locator(".leaflet-gp-overlay-pane img").count() == 1
    for box in page.get_by_role("checkbox").all():
        box.uncheck()
    assert page.locator(".gp-uav, .leaflet-tile, .leaflet-gp-ground-pane img").count() == 0


@pytest.mark.parametrize("place", [(18.95, 69.65), (179.999, -16.8)])
def test_overlays_and_buildings_lie_where_they_belong(show, make_result, place):
    result = make_result(*place)
    page = show(result)
    page.get_by_role("radio", name="Holes").check()
    page.wait_for_function(
        """[...document.images].every((image) => image.complete)
        && [...document.querySelectorAll('.leaflet-tile')].every((t) => t.style.opacity == 1)"""
    )
    screen = Image.open(io.BytesIO(page.screenshot())).convert("RGB")

    def colors(*points):
        return [screen.getpixel(tuple(map(int, on_screen(page, result, *p)))) for p in points]

    # 1.5 m inside and outside the hole's corner and the house's.
    around_hole = colors((301.5, 101.5), (298.5, 101.5), (301.5, 98.5))
    assert [red - blue > 100 for red, _, blue in around_hole] == [True, False, False]
    around_house = colors((41.5, 121.5), (78.5, 158.5), (38.5, 121.5), (78.5, 161.5))
    assert [max(color) < 170 for color in around_house] == [True, True, False, False]


def test_a_bare_plan_at_phone_width(show, result):
    blank = Grid(np.full((100, 200), np.nan), result.terrain.transform)
    bare = replace(
        result,
        bands={**result.bands, "rx_power_dbm": blank, "sinr_db": blank, "rate_mbps": blank},
        users=None,
        terrain=None,
        **{name: getattr(result, name).iloc[:0] for name in ("sectors", "buildings", "airspace")},
    )
    page = show(bare, 360, 700)
    names = page.locator(".gp-choices label").all_text_contents()
    assert names == ["Serving UAV", "Line of sight", "Holes", "None"]
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    chart = page.locator(".folium-map").bounding_box()
    assert chart["width"] == 360
    assert chart["height"] > 350
