"""KML as any vector input."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geoplan
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.vector import layer_request, read_layer
from tests.inputs.test_zones import kml, kml_polygon

POINT = "<Point><coordinates>10,50,30</coordinates></Point>"
MIXED = kml(
    '<Schema><SimpleField name="height" type="double"/></Schema>'
    "<Folder><Placemark><name>塔</name><ExtendedData><SchemaData>"
    '<SimpleData name="height">12.5</SimpleData></SchemaData><Data name="id"><value>007</value>'
    f"</Data></ExtendedData><MultiGeometry>{kml_polygon(5)}<MultiGeometry>{kml_polygon()}"
    "</MultiGeometry></MultiGeometry></Placemark></Folder>"
    f"<Placemark><visibility>0</visibility>{POINT}</Placemark>"
    "<Placemark><Model/></Placemark><Placemark><gx:Track/></Placemark>"
    "<Placemark><Point><coordinates>ten</coordinates></Point></Placemark>"
    "<NetworkLink/><GroundOverlay/>"
)


def read(path):
    source = Source("buildings", path)
    return read_layer(layer_request(source)), source


def test_every_ring_of_an_inner_boundary_is_a_hole():
    scene = geoplan.read_scene(area=Path(__file__).parent / "faults/outlines/two_holes.kml")
    assert scene.area.area == pytest.approx(400**2 - 2 * 100**2, rel=0.002)


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "Shift_JIS"])
def test_all_is_read_or_counted(tmp_path, encoding):
    path = tmp_path / "a.xml"
    path.write_text(f'\n<?xml version="1.0" encoding="{encoding}"?>{MIXED}', encoding)
    frame, source = read(path)
    assert frame.geom_type.tolist() == ["MultiPolygon", "Point"]
    assert frame.iloc[0][["Name", "id", "height"]].tolist() == ["塔", "007", 12.5]
    assert frame.geometry[1].z == 30
    assert (source.account.seen, source.account.left_out.total()) == (7, 5)
    for said in ("1 3D model", "1 track", "links or images, 2 in all", "1 feature with missing"):
        assert said in " ".join(source.warnings)


def test_a_plans_own_kmz_gives_its_sites_and_area(tmp_path):
    area = (10, 50, 10.002, 50.001)
    (sites := tmp_path / "sites.csv").write_text("lon,lat,height_agl_m\n10.001,50.0005,77\n")
    plan = geoplan.evaluate(area=area, sites=sites, radio="line-of-sight", max_range=250)
    plan.export("kmz", path := tmp_path / "plan.kmz")
    again = geoplan.evaluate(area=path, sites=path, radio="line-of-sight", max_range=250)
    assert again.uavs["height_agl_m"].tolist() == pytest.approx([77])
    assert again.summary["area_km2"] == pytest.approx(plan.summary["area_km2"], rel=1e-3)


@settings(max_examples=100)
@given(st.integers(0, len(MIXED)), st.integers(0, 30), st.text("<>/, -.09enaif&:", max_size=4))
def test_any_damage_gives_features_or_a_message(tmp_path_factory, at, cut, patch):
    path = tmp_path_factory.getbasetemp() / "any.kml"
    path.write_text(MIXED[:at] + patch + MIXED[at + cut :], "utf-8")
    with contextlib.suppress(InputError):
        read(path)
