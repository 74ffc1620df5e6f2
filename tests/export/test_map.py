"""The map, in a real browser with no network."""

import io
import os
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from PIL import Image

from geoplan import Plan
from geoplan.city.frame import Grid
from geoplan.export.map import draw_map, write_map
from tests.builders import layer
from tests.export.variants import with_backhaul, with_cells

LEAFLET_MAP = "window[document.querySelector('.folium-map').id]"


@pytest.fixture
def show(browser, tmp_path):
    """Open a plan's map or a page's HTML, and fail on any script error, dialog or request."""
    path, faults = tmp_path / "map.html", []
    page = browser.new_page(offline=True)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))

    def show(result, width=1300, height=900):
        if isinstance(result, str):
            path.write_text(result, "utf-8")
        else:
            write_map(draw_map(result), path)
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri())
        return page

    yield show
    page.close()
    assert faults == []


def on_screen(page, result, x, y):
    """Return the pixel at which Leaflet puts a point, given in meters from the area's corner."""
    left, bottom = result.bands["server"].transform @ (0, 100)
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


def settled(page):
    """Return a picture of the page once its images and tiles are drawn."""
    page.wait_for_function(
        """[...document.images].every((image) => image.complete)
        && [...document.querySelectorAll('.leaflet-tile')].every((t) => t.style.opacity == 1)"""
    )
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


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
    page = show(with_backhaul(result), 760, 400)
    legends = {"Line of sight": "Sees", "SINR": "dB", "Rate": "Mbit/s", "Holes": "not covered"}
    for name, words in {**legends, "Serving UAV": "UAV 2"}.items():
        page.get_by_role("radio", name=name).check()
        assert words in page.locator(".gp-key").inner_text()
        assert page.locator(".leaflet-gp-overlay-pane img").count() == 1
    page.get_by_role("radio", name="None").check()
    boxes = page.get_by_role("checkbox").all()
    assert len(boxes) == 11
    for box in boxes:
        box.uncheck()
    assert page.locator(".gp-uav, .gp-place, .leaflet-tile, .leaflet-image-layer").count() == 0
    chart = page.locator(".folium-map").bounding_box()

    def drawn():
        page.evaluate("new Promise((done) => requestAnimationFrame(done))")
        return settled(page).crop((chart["x"], 0, 760, 400)).tobytes()

    blank = drawn()
    for box in boxes:
        box.check()
        assert drawn() != blank, box.locator("..").inner_text()
        box.uncheck()


@pytest.mark.parametrize(
    "place", [(18.95, 69.65), (15.63, 78.22), (166.67, -77.85), (179.999, -16.8)]
)
def test_overlays_and_buildings_lie_where_they_belong(show, make_result, place):
    result = make_result(*place)
    page = show(result)
    page.get_by_role("radio", name="Holes").check()
    screen = settled(page)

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


@pytest.mark.parametrize(("donor", "noun"), [(False, "Ground station"), (True, "Donor station")])
def test_hops_cables_and_stations_open_with_their_names_as_text(show, result, hostile, donor, noun):
    result = with_backhaul(result, station=hostile, site=hostile, donor=donor)
    titles = {
        (-20, 100): f"{noun} {hostile}",
        (260, 110): f"Launch site {hostile}",
        (40, 100): f"Hop from station {hostile} to UAV 1",
        (196, 76): "Hop from UAV 1 to UAV 2",
        (260, 100): f"Tether from site {hostile} to UAV 2",
        (140, 50): "Sector of UAV 1",
    }
    page = show(result)
    page.evaluate(f"{LEAFLET_MAP}._fadeAnimated = false")
    for spot, title in titles.items():
        page.mouse.click(*on_screen(page, result, *spot))
        assert page.locator(".gp-popup h3").inner_text() == title
        page.evaluate(f"void {LEAFLET_MAP}.closePopup().stop()")


def test_a_wide_overlay_far_north_lines_up_in_its_middle(show, make_result):
    """Over 20 km at 78° north, a picture merely stretched between its corners would not."""
    result = make_result(15.63, 78.22)
    corner = result.bands["server"].transform @ (0, 100)
    server = np.ones((1000, 1000), np.float32)
    server[:500, 500:] = 0  # The hole is northeast of the area's corner.
    grid = Grid(server, Affine(20, 0, corner[0] - 10_000, 0, -20, corner[1] + 10_000))
    page = show(replace(result, bands=dict.fromkeys(result.bands, grid), users=None))
    page.get_by_role("radio", name="Holes").check()
    screen = settled(page)
    spots = [(100, 8), (8, 60), (100, -8), (-8, 60)]
    colors = [screen.getpixel(tuple(map(int, on_screen(page, result, *spot)))) for spot in spots]
    assert [red - blue > 100 for red, _, blue in colors] == [True, True, False, False]


def test_a_large_fleet_shrinks_to_dots_until_there_is_room(show, result):
    result = with_cells(result, np.arange(20_000).reshape(100, 200) // 50 + 1)
    page = show(replace(result, sectors=result.sectors.iloc[:0]))
    label = page.locator(".gp-id").first
    assert label.bounding_box()["width"] < 15
    assert page.locator(".gp-uav .gp-caution").count() == 400
    page.evaluate(f"void {LEAFLET_MAP}.setZoom(21, {{animate: false}})")
    assert label.bounding_box()["width"] >= 30


def test_the_map_shows_twice_in_a_notebook(show, make_result, hostile):
    chart = Plan(make_result(uav_ids=("007", hostile))).map()
    page = show(f'<meta charset="utf-8">{chart._repr_html_()}{chart._repr_html_()}', 800, 1400)
    for index in (0, 1):
        frame = page.locator("iframe").nth(index).content_frame
        frame.locator(".gp-uav").last.click()
        assert frame.locator(".gp-popup h3").inner_text() == f"UAV {hostile}"
        assert frame.locator(".gp-panel").count() == 1


def test_the_map_of_the_inputs(show, run, tmp_path, hostile):
    name = "<img src=x onerror=alert(1)>{{7*7}}.gpkg" if os.name == "posix" else "b.gpkg"
    houses = layer([shapely.box(0, 0, 20, 20), shapely.box(180, 180, 200, 200)], height=[30, 12])
    houses.to_file(tmp_path / name, layer="houses")
    layer([shapely.Point(90, 90)], id=[hostile], height_agl_m=[9]).to_file(tmp_path / "s.gpkg")
    words = ("--ground-stations", "s.gpkg", "--set", f"inputs.credit={name}", "--map", "in.html")
    assert run("inspect", "--buildings", name, *words).exit_code == 0
    page = show((tmp_path / "in.html").read_text("utf-8"))
    headings = page.locator("summary").all_text_contents()
    assert headings[1:] == ["What was read", "Layers"]
    assert name in page.locator(".leaflet-control-attribution").inner_text()
    page.locator(".gp-place").click()
    assert page.locator(".gp-popup h3").inner_text() == f"Ground station {hostile}"


def test_web_tiles_show_under_the_plan_when_asked_for(browser, result, tmp_path):
    tile = io.BytesIO()
    Image.new("RGB", (256, 256), (0, 255, 0)).save(tile, "PNG")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(tile.getvalue())

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server, browser.new_page() as page:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png"
        Plan(result).map(tiles=url).save(tmp_path / "map.html")
        page.goto((tmp_path / "map.html").as_uri())
        page.get_by_role("radio", name="None").check()
        assert settled(page).getpixel(on_screen(page, result, 150, 150)) == (0, 255, 0)
        assert "Tiles: 127.0.0.1" in page.locator(".leaflet-control-attribution").inner_text()
        server.shutdown()
