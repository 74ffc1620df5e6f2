"""OpenStreetMap's XML, in each form that Overpass and editors write."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoplan
from geoplan.errors import InputError

TURBO = Path(__file__).parent / "faults/partial/turbo_default.osm"
TAGS = '<tag k="building" v="yes"/><tag k="height" v="20"/>'
CORNERS = [(4, 52), (4.0002, 52), (4.0002, 52.0002), (4, 52.0002), (4, 52)]
DRAWN = "".join(f'<nd lon="{lon}" lat="{lat}"/>' for lon, lat in CORNERS)


def read(folder, text):
    (folder / "a.osm").write_text(text)
    return geoplan.read_scene(folder / "a.osm")


def test_ways_may_come_before_their_nodes():
    assert sorted(geoplan.read_scene(TURBO).buildings["height_m"]) == [20, 20, 20, 150]


@pytest.mark.parametrize(
    "item",
    [
        f'<way id="1">{DRAWN}{TAGS}</way>',
        f'<relation id="1"><member type="way" ref="9" role="outer">{DRAWN}</member>'
        f'<tag k="type" v="multipolygon"/>{TAGS}</relation>',
    ],
)
def test_outlines_with_their_positions_inline(tmp_path, item):
    buildings = read(tmp_path, f"<osm>{item}</osm>").buildings
    # At 52° north, 0.0002° is 13.73 m east and 22.25 m north.
    assert buildings.area.tolist() == pytest.approx([13.73 * 22.25], rel=1e-3)


def test_a_building_that_lacks_a_node_is_reported(tmp_path):
    scene = read(tmp_path, re.sub('<node id="12"[^>]*>', "", TURBO.read_text()))
    assert len(scene.buildings) == 3
    assert "left out 1 feature with missing or broken geometry" in " ".join(scene.warnings)


def test_a_file_without_nodes_is_partial(tmp_path):
    with pytest.raises(InputError, match="partial download: it lacks the nodes of 4 of 4"):
        read(tmp_path, re.sub("<node [^>]*>", "", TURBO.read_text()))


def test_what_an_editor_deleted_is_gone(tmp_path):
    text = TURBO.read_text().replace('<relation id="1"', '<relation id="1" action="delete"')
    assert read(tmp_path, text).buildings["height_m"].tolist() == [20, 20, 20]


@given(st.data())
def test_any_damage_is_read_or_refused(tmp_path, data):
    pieces = re.split('(")', TURBO.read_text())
    for _ in range(3):
        at = data.draw(st.integers(0, len(pieces) - 1))
        pieces[at] = data.draw(st.sampled_from(["", "nan", "1e999", "-1", "x", "4", "<", "200"]))
    try:
        count = len(read(tmp_path, "".join(pieces)).buildings)
    except InputError:
        count = 0
    assert count <= 8


def test_whatever_has_a_height_is_an_obstacle_or_is_named(tmp_path):
    def scene(key, value):
        tags = f'<tag k="{key}" v="{value}"/><tag k="height" v="200"/>'
        way = f'<way id="9">{DRAWN.replace("4.0002", "3.9998")}{tags}</way></osm>'
        return read(tmp_path, TURBO.read_text().replace("</osm>", way))

    assert scene("historic", "monument").buildings["height_m"].max() == 200
    assert "1 polygon with a height, up to 200 m" in " ".join(scene("leisure", "stadium").warnings)
