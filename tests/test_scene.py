"""The public scene."""

import numpy as np
import pyproj
import pytest
from shapely import box

import geoplan
from tests.builders import METERS, layer

AREA = layer([box(-100, -100, 100, 100)])


def local(scene, *points):
    x, y, z = np.array(points, float).T
    moved = pyproj.Transformer.from_crs(METERS, scene.crs, always_xy=True).transform(
        list(x), list(y)
    )
    return np.column_stack([*moved, z])


def test_the_frame_has_true_scale_whatever_the_inputs_crs():
    scene = geoplan.read_scene(area=AREA.to_crs(3857))
    assert scene.area.area == pytest.approx(200**2, rel=1e-5)


def test_only_the_window_is_read_until_a_link_leaves_it(tmp_path):
    buildings = layer([box(0, 50, 9, 59), box(2000, -50, 2020, 50)], height=[9, 90])
    buildings.to_file(tmp_path / "b.gpkg")
    scene = geoplan.read_scene(tmp_path / "b.gpkg", area=AREA)
    assert len(scene.buildings) == 1
    ends = local(scene, (1900, 0, 50), (2100, 0, 50))
    assert scene.line_of_sight(local(scene, (0, 0, 1.5)), ends).tolist() == [True, False]


@pytest.mark.parametrize("points", [[[10, 50, 1.5]], [[1, 2]], [[np.nan, 0, 0]]])
def test_degrees_and_malformed_points_are_refused(points):
    with pytest.raises(geoplan.InputError, match="Give"):
        geoplan.read_scene(area=AREA).line_of_sight(points, points)


def test_every_public_name_exists():
    assert all(getattr(geoplan, name) for name in geoplan.__all__)
