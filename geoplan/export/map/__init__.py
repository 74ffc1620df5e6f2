"""The interactive map: one file that needs no network."""

from pathlib import Path

import folium

from geoplan.export.files.atomic import replacing
from geoplan.export.map.plan import (
    plan_page,
)
from geoplan.export.map.tiles import tile_source
from geoplan.results.result import Result


def draw_map(result: Result, tiles: str | None = None) -> folium.Map:
    """Return the map of a plan, over web tiles if a provider or a URL template is given."""
    source = None if tiles is None else tile_source(tiles)
    page = plan_page(result)
    page.tiles = source
    return page.to_folium()


def render_map(result: Result, tiles: str | None = None) -> str:
    """Return the map of a plan as the text of an HTML file."""
    return str(draw_map(result, tiles).get_root().render())


def write_map(result: Result, path: Path, overwrite: bool = True, tiles: str | None = None) -> None:
    """Write the map of a plan, all or nothing."""
    with replacing(path, overwrite) as draft:
        draft.write_bytes(render_map(result, tiles).encode("utf-8"))
