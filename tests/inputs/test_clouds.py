"""LAS and LAZ as terrain and as surface."""

import contextlib
import sys
import zipfile

import laspy
import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from laspy.vlrs.geotiff import GeoKeyEntryStruct

import geoplan
from geoplan.city.frame import project
from geoplan.errors import InputError
from tests.builders import grid, layer, write_raster

UTM, ORIGIN = pyproj.CRS(32632), np.array([500_000.0, 5_500_000.0])
FOOT_M = 1200 / 3937
ROOF, TREE, STREET, MAST, WIRE = (0, 0), (45, 0), (-45, 40), (30.5, 40.5), (-30.5, -40.5)


def ground(x, y):
    return 100 + 0.1 * x


def town(half_m=60, roof_m=10, step_m=0.5):
    """Return x, y, z and class of a slope with a house, a tree, a mast, a wire and a bird."""
    axis = np.arange(-half_m + step_m / 2, half_m, step_m)
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))
    on_roof = np.maximum(abs(x), abs(y)) < roof_m
    crown = (abs(x - 45) < 4) & (abs(y) < 4)
    return np.vstack(
        [
            np.column_stack([x, y, np.where(on_roof, 120, ground(x, y)), np.where(on_roof, 6, 2)]),
            np.column_stack([x, y, 0 * x + 117, 0 * x + 5])[crown],
            [[*MAST, 160, 1], [*WIRE, 130, 14], [*STREET, 400, 18], [*STREET, 20, 7]],
        ]
    )


def save(path, points, crs=UTM, point_format=6, version="1.4", withheld=False, keys=()):
    header = laspy.LasHeader(point_format=point_format, version=version)
    xy = points[:, :2] + ORIGIN
    if crs:
        header.add_crs(crs)
        xy = project(xy, UTM, crs.to_2d())
    for name, value in keys:
        directory = header.vlrs.get("GeoKeyDirectoryVlr")[0]
        directory.geo_keys.append(GeoKeyEntryStruct(name, 0, 1, value))
        directory.geo_keys_header.number_of_keys += 1
    fine = 1e-8 if crs and crs.is_geographic else 0.001
    header.offsets, header.scales = [*xy[0], 0], [fine, fine, 0.001]
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = *xy.T, points[:, 2]
    cloud.classification = points[:, 3].astype(np.uint8)
    cloud.withheld = np.broadcast_to(withheld, len(points)).astype(np.uint8)
    cloud.write(path, laz_backend=laspy.LazBackend.Lazrs)
    return path


def box(half_m, **columns):
    shape = shapely.box(*(ORIGIN - half_m), *(ORIGIN + half_m))
    return layer([shape], **columns).set_crs(UTM, allow_override=True)


def read(**inputs):
    return geoplan.read_scene(**{"area": box(55)} | inputs)


def tops(scene, spot, within_m=0.15):
    """Return the ground, the structure and the canopy at a spot."""
    found = scene._read.city.elevations(project(np.array([spot + ORIGIN]), UTM, scene.crs))
    return pytest.approx([None if np.isinf(z[0]) else z[0] for z in found], abs=within_m)


def accounts(read_scene, setting):
    rows = read_scene.sources.settle([setting])
    assert [row["unexplained"] for row in rows] == [0] * len(read_scene.sources.each(setting))
    return [(row["seen"], row["kept"], row["left_out"]) for row in rows]


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    return save(tmp_path_factory.mktemp("cloud") / "town.laz", town())


def test_a_cloud_alone_gives_ground_structures_and_canopy(cloud):
    scene = read(dsm=cloud)
    assert tops(scene, ROOF) == [100, 120, None]
    assert tops(scene, TREE) == [104.5, None, 117]
    assert tops(scene, STREET) == [95.5, None, None]
    assert tops(scene, WIRE) == [96.95, 130, None]
    assert tops(scene, MAST) == [103.05, None, 160]
    assert scene.warnings == []
    assert accounts(scene._read, "dsm") == [(57_860, 57_858, {"classed as noise": 2})]
    assert geoplan.read_scene(dsm=cloud).area.area == pytest.approx(120**2, rel=0.002)


def test_as_terrain_it_names_the_option_for_its_buildings(cloud):
    scene = read(dtm=cloud)
    assert tops(scene, ROOF) == [100, None, None]
    assert "Give it as --dsm" in scene.warnings[0]
    left_out = {"classed as noise": 2, "not ground": 1600 + 256 + 2}
    assert accounts(scene._read, "dtm") == [(57_860, 56_000, left_out)]
    assert geoplan.read_scene(dtm=cloud).area.area == pytest.approx(120**2, rel=0.002)
    both = read(dtm=cloud, dsm=cloud)
    assert (tops(both, ROOF), both.warnings) == ([100, 120, None], [])


@pytest.mark.parametrize(
    ("name", "point_format", "minor"),
    [("a.las", 1, 0), ("a.las", 0, 1), ("a.LAZ", 3, 2), ("a.las", 5, 3), ("cloud", 7, 4)],
)
def test_every_version(tmp_path, name, point_format, minor):
    points = town()
    version, mast = f"1.{max(minor, 1)}", points[:, 3] == 1
    path = save(tmp_path / name, points, UTM, point_format, version, withheld=mast)
    data = path.read_bytes()
    path.write_bytes(data[:25] + bytes([minor]) + data[26:])
    scene = read(dsm=path)
    assert (tops(scene, ROOF), tops(scene, MAST)) == ([100, 120, None], [103.05, None, None])
    assert accounts(scene._read, "dsm")[0][2]["withheld"] == 1


def test_footprints_take_the_roof_and_not_the_tree_above_it(tmp_path):
    points = town()
    crown = points[points[:, 3] == 6] + [0, 0, 8, -1]
    scene = read(dsm=save(tmp_path / "a.las", np.vstack([points, crown])), buildings=box(10))
    assert scene.buildings.height_m.tolist() == pytest.approx([20], abs=0.05)
    assert tops(scene, ROOF) == [100, 120, 128]


def test_the_ground_runs_on_under_a_large_roof(tmp_path):
    scene = read(dsm=save(tmp_path / "a.las", town(120, 100, 1)), area=box(110))
    assert tops(scene, (70, -30)) == [107, 120, None]
    assert scene.area.area == pytest.approx(220**2, rel=0.002)


def test_a_cloud_without_classes(tmp_path):
    points = town()[:-2]
    points[:, 3] = 0
    points = np.vstack([points, [*STREET, 60, 0]])
    path = save(tmp_path / "raw.las", points)
    for scene in (read(dsm=path), read(dtm=path, dsm=path)):
        assert tops(scene, ROOF, 0.3) == [100, 120, None]
        assert tops(scene, MAST, 0.3) == [103.05, 160, None]
        assert tops(scene, STREET, 0.3) == [95.5, None, None]
        assert "no ground class" in scene.warnings[0]
        accounts(scene._read, "dtm")
    assert tops(read(dsm=path, buildings=box(10)), TREE, 0.3) == [104.5, None, 117]


def test_a_cloud_of_roofs_needs_terrain(tmp_path):
    points = town()
    with pytest.raises(InputError, match=r"no ground points.*--dtm"):
        read(dsm=save(tmp_path / "a.las", points[points[:, 3] == 6]), area=box(9))


@pytest.mark.parametrize("name", ["canopy", "building_heights"])
def test_heights_are_not_taken_from_a_cloud(cloud, name):
    with pytest.raises(InputError, match=r"is a point cloud\. Give it as --dsm"):
        read(**{name: cloud})


def test_a_missing_crs_is_named_by_an_option(tmp_path):
    path = save(tmp_path / "a.las", town(), None)
    for name, option in (("dsm", "surface_crs"), ("dtm", "dtm_crs")):
        with pytest.raises(InputError, match=option.replace("_", "-")):
            read(**{name: path})
        assert tops(read(**{name: path, option: "EPSG:32632"}), STREET) == [95.5, None, None]


def test_feet_and_degrees(tmp_path):
    in_feet = town() / [1, 1, FOOT_M, 1]
    mapped = pyproj.CRS("+proj=utm +zone=32 +datum=WGS84 +units=us-ft")
    stated = pyproj.CRS(pyproj.crs.CompoundCRS("feet", [mapped, "EPSG:6360"]).to_wkt())
    unstated = save(tmp_path / "unstated.las", in_feet, mapped)
    with pytest.raises(InputError, match="--surface-unit ft"):
        read(dsm=unstated)
    for scene in (
        read(dsm=unstated, surface_unit="ft"),
        read(dsm=save(tmp_path / "wkt.las", in_feet, stated)),
        read(dsm=save(tmp_path / "unit.las", in_feet, UTM, 1, "1.2", keys=[(4099, 9003)])),
        read(dsm=save(tmp_path / "code.las", in_feet, UTM, 1, "1.2", keys=[(4096, 6360)])),
        read(dsm=save(tmp_path / "degrees.las", town(), pyproj.CRS(4326))),
    ):
        assert tops(scene, ROOF) == [100, 120, None]
        assert scene._read.city.structures.pixel_m == pytest.approx(1, abs=0.02)


def test_tiles_add_up_and_far_ones_are_not_opened(tmp_path):
    points, folder = town(), tmp_path / "tiles"
    folder.mkdir()
    west = points[:, 0] < 3.3
    paths = [save(folder / "w.laz", points[west]), save(folder / "e.las", points[~west])]
    far = save(folder / "far.las", points[:1000] + np.array([2000, 0, 0, 0]))
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    for dsm in (paths, tmp_path / "tiles.zip", folder):
        scene = read(dsm=dsm)
        assert (tops(scene, (3.2, 0)), scene.warnings) == ([100.3, 120, None], [])
    assert accounts(scene._read, "dsm")[0][2]["far from the area"] == 1000
    wider = scene._read.covering(scene._read.window.box.buffer(1800))
    assert accounts(wider, "dsm") == [(58_860, 58_858, {"classed as noise": 2})]
    # Were they read, these would be points of the town.
    far.write_bytes(far.read_bytes()[:-3000] + paths[1].read_bytes()[-3000:])
    assert accounts(read(dsm=folder)._read, "dsm")[0][2]["far from the area"] == 1000
    write_raster(folder / "dem.tif", grid(ground))
    with pytest.raises(InputError, match="different kinds"):
        read(dsm=folder)


def test_a_raster_and_a_cloud_add_up(cloud, tmp_path):
    raster = grid(lambda x, y: np.where(np.hypot(x + 45, y + 20) < 5, 140, ground(x, y)), 100, 2)
    moved = raster.transform.translation(*ORIGIN) @ raster.transform
    path = write_raster(tmp_path / "dsm.tif", type(raster)(raster.values, moved), UTM)
    scene = read(dsm=[cloud, path], area=box(90))
    assert tops(scene, ROOF) == [100, 120, None]
    assert tops(scene, (-45, -20)) == [95.5, 140, None]
    assert tops(scene, (80, 80)) == [108, None, None]


def test_pixels_follow_the_density_and_not_a_stray_point(tmp_path):
    sparse = read(dsm=save(tmp_path / "a.las", town(step_m=2)))
    stray = read(dsm=save(tmp_path / "b.las", np.vstack([town(), [9000, 9000, 0, 7]])))
    sizes_m = [scene._read.city.structures.pixel_m for scene in (sparse, stray)]
    assert sizes_m == pytest.approx([4, 1], abs=0.01)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_a_cloud_that_is_cut_short_is_refused(tmp_path, name):
    path = save(tmp_path / name, town())
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="cut short"):
        read(dsm=path)


def test_the_size_of_the_grid_is_limited(tmp_path):
    corners = np.array([[4000, 4000, 0, 7], [-4000, -4000, 0, 7]])
    with pytest.raises(InputError, match="cells around the area, and the limit is 50,000,000"):
        geoplan.read_scene(dsm=save(tmp_path / "a.las", np.vstack([town(), corners])))


def test_the_extra_is_named(cloud, monkeypatch):
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(InputError, match=r"geoplan\[lidar\]"):
        read(dsm=cloud)


@given(
    st.sampled_from([("a.las", 1, "1.2"), ("a.laz", 1, "1.2"), ("a.laz", 6, "1.4")]),
    st.integers(0, 400) | st.integers(0, 4000),
    st.binary(min_size=1, max_size=8),
)
def test_damaged_clouds_never_end_in_a_traceback(tmp_path_factory, kind, at, junk):
    path = save(tmp_path_factory.mktemp("damaged") / kind[0], town(step_m=4), UTM, *kind[1:])
    data = path.read_bytes()
    at %= len(data)
    path.write_bytes(data[:at] + junk + data[at + len(junk) :])
    with contextlib.suppress(InputError):
        read(dsm=path)


def test_a_published_cloud(test_data):
    path = test_data / "as_found/ahn3_cropped_2.laz"
    scene, cloud = geoplan.read_scene(dsm=path, surface_crs="EPSG:28992"), laspy.read(path)
    xy = project(np.column_stack([cloud.x, cloud.y]), pyproj.CRS(28992), scene.crs)
    z, classes, city = np.asarray(cloud.z), np.asarray(cloud.classification), scene._read.city
    ground_m = city.ground_m(xy)
    assert np.quantile(abs(z - ground_m)[classes == 2], 0.95) < 0.15
    # A point on the edge of a pixel may fall to either side once it is reprojected.
    nudges = [(0.01, 0.01), (0.01, -0.01), (-0.01, 0.01), (-0.01, -0.01)]
    _, roof_m, crown_m = np.max([city.elevations(xy + nudge) for nudge in nudges], axis=0)
    high = z - ground_m > 3
    assert (np.maximum(roof_m, crown_m) > z - 1e-3)[high].all()
    assert (roof_m > z - 1e-3)[high & (classes == 6)].all()
    assert np.nanmax(city.structures.values) == pytest.approx(z[classes == 6].max())
    assert accounts(scene._read, "dsm") == [(208_432, 208_432, {})]
