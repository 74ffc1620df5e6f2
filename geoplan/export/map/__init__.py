"""The interactive map: one file that needs no network."""

from pathlib import Path

import folium

from geoplan.export.files.atomic import replacing
from geoplan.export.map.city import base_page
from geoplan.export.map.headline import add_headline
from geoplan.export.map.plan import add_backhaul, add_overlays, add_sectors, add_uavs, add_users
from geoplan.export.map.tiles import tile_source
from geoplan.export.style.coloring import plan_colors
from geoplan.results.result import Result


def draw_map(result: Result, tiles: str | None = None) -> folium.Map:
    """Return the map of a plan, over web tiles if a provider or a URL template is given."""
    source = None if tiles is None else tile_source(tiles)
    page = base_page(
        area=result.area,
        buildings=result.buildings,
        airspace=result.airspace,
        crs=result.crs,
        terrain=result.terrain,
        obstacles=result.obstacles,
    )
    page.tiles = source
    colors = plan_colors(result)
    add_headline(page, result)
    add_overlays(page, result, colors)
    add_sectors(page, result)
    add_users(page, result)
    add_backhaul(page, result)
    add_uavs(page, result, colors)
    return page.to_folium()


def render_map(result: Result, tiles: str | None = None) -> str:
    """Return the map of a plan as the text of an HTML file."""
    return str(draw_map(result, tiles).get_root().render())


def write_map(result: Result, path: Path, overwrite: bool = True, tiles: str | None = None) -> None:
    """Write the map of a plan, all or nothing."""
    with replacing(path, overwrite) as draft:
        draft.write_bytes(render_map(result, tiles).encode("utf-8"))
