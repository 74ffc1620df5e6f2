import contextlib
import gzip
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

import geoplan
from geoplan.city.frame import Grid, project
from geoplan.errors import InputError
from tests.builders import METERS, grid, layer, write_raster

AREA = layer([shapely.box(-200, -200, 200, 200)])
SPOTS = np.array([[0.0, 0], [-150, 120], [33, -171], [180, 180], [-5, 3]])
FEET = pyproj.CRS("+proj=tmerc +lon_0=10 +lat_0=50 +k=1 +datum=WGS84 +units=ft")


def slope(x, y):
    return 100 + 0.1 * x - 0.05 * y


def slope_in(crs, pixels=Affine.scale(10, -10), size=120):  # noqa: B008
    """Return the slope on pixels of any CRS, centered on the origin."""
    middle = project(np.zeros((1, 2)), METERS, pyproj.CRS(crs))[0]
    transform = Affine.translation(*middle) @ pixels @ Affine.translation(-size / 2, -size / 2)
    centers = Grid(np.empty((size, size)), transform).centers()
    values = slope(*project(centers, pyproj.CRS(crs), METERS).T)
    return Grid(values.reshape(size, size).astype(np.float32), transform)


def assert_slope(dtm, spots=SPOTS, area=AREA, within_m=0.02, **options):
    scene = geoplan.read_scene(dtm=dtm, area=area, **options)
    ground_m = scene.ground_elevation(project(spots, METERS, scene.crs))
    assert ground_m == pytest.approx(slope(*spots.T), abs=within_m)
    return " ".join(scene.warnings)


def cut(raster, left, right):
    return Grid(raster.values[:, left:right], raster.transform @ Affine.translation(left, 0))


@pytest.mark.parametrize(
    ("crs", "pixels"),
    [
        ("EPSG:4326", Affine.scale(2e-4, -1e-4)),
        ("EPSG:3857", Affine.scale(15, -15)),
        ("EPSG:25833", Affine.scale(7, -13)),
        ("EPSG:31467", Affine.scale(10, 10)),
        ("+proj=laea +lon_0=3 +lat_0=45", Affine.rotation(30) @ Affine.scale(10, -10)),
    ],
)
def test_any_crs_and_pixel_shape(tmp_path, crs, pixels):
    said = assert_slope(write_raster(tmp_path / "t.tif", slope_in(crs, pixels), crs))
    assert "--dtm" not in said


def test_a_wide_raster_in_degrees_is_resampled(tmp_path):
    raster = slope_in("EPSG:4326", Affine.scale(5e-4, -5e-4), 300)
    raised = Grid(raster.values + 1000, raster.transform)
    path = write_raster(tmp_path / "t.tif", raised, 4326)
    scene = geoplan.read_scene(dtm=path, area=layer([shapely.box(-4e3, -4e3, 4e3, 4e3)]))
    ground_m = scene.ground_elevation(project(SPOTS * 20, METERS, scene.crs))
    assert ground_m == pytest.approx(1000 + slope(*SPOTS.T * 20), abs=0.02)


def test_scale_and_offset(tmp_path):
    path = write_raster(
        tmp_path / "t.tif", grid(lambda x, y: (slope(x, y) - 50) * 10), dtype="int16"
    )
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.1], [50]
    assert_slope(path, within_m=0.11)


def test_feet_by_option_by_band_and_by_vertical_crs(tmp_path):
    in_feet = grid(lambda x, y: slope(x, y) / 0.3048)
    path = write_raster(tmp_path / "t.tif", in_feet)
    assert_slope(path, dtm_unit="ft")
    assert_slope(path, dtm_crs=pyproj.crs.CompoundCRS("x", [METERS, "EPSG:8228"]).to_wkt())
    with rasterio.open(path, "r+") as file:
        file.units = ["ft"]
    assert_slope(path)


def test_a_map_in_feet_must_state_its_vertical_unit(tmp_path):
    path = write_raster(tmp_path / "t.tif", slope_in(FEET, Affine.scale(30, -30)), FEET)
    with pytest.raises(InputError, match="--dtm-unit ft"):
        assert_slope(path)
    assert_slope(path, dtm_unit="m")


def test_elevations_above_everest_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"11,000 m.*--dtm-unit ft"):
        assert_slope(write_raster(tmp_path / "t.tif", grid(lambda x, y: 11_000)))


@pytest.mark.parametrize(
    ("marker", "tag"),
    [
        (0, 0),
        (-9999, -9999),
        (np.nan, None),
        (-9999, None),
        (-32768, -9999),
        (-3.4e38, None),
        (3.4e38, None),
        (np.inf, None),
        (9999, None),
        (32767, None),
    ],
)
def test_small_voids_are_filled_and_counted(tmp_path, marker, tag):
    raster = grid(slope)
    raster.values[29:32, 28:32] = marker
    said = assert_slope(write_raster(tmp_path / "t.tif", raster, nodata=tag))
    assert "12 cells or 1,200 m²" in said


def test_a_large_void_leaves_the_area(tmp_path):
    raster = grid(slope)
    raster.values[24:37, 24:37] = np.nan
    scene = geoplan.read_scene(dtm=write_raster(tmp_path / "t.tif", raster), area=AREA)
    assert scene.area.area == pytest.approx(400**2 - 130**2, rel=1e-4)
    assert "misses 10.6%" in " ".join(scene.warnings)


def test_untagged_zeros_are_flagged(tmp_path):
    raster = grid(slope)
    raster.values[:3] = 0
    assert "exactly 0 m" in assert_slope(write_raster(tmp_path / "t.tif", raster))


def test_missing_much_of_the_area_names_both_extents(tmp_path):
    path = write_raster(tmp_path / "t.tif", cut(grid(slope), 0, 30))
    with pytest.raises(InputError, match=r"only 49%.* spans 9\.9957.* area spans 9\.9972"):
        assert_slope(path)


def test_tiles_as_a_list_a_folder_and_an_archive(tmp_path):
    (folder := tmp_path / "tiles").mkdir()
    paths = [
        write_raster(folder / f"{a}.tif", cut(grid(slope), a, b)) for a, b in [(0, 30), (30, 61)]
    ]
    (folder / "readme.txt").write_text("Two tiles")
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for path in paths:
            archive.write(path, path.name)
    for dtm in (paths, folder, tmp_path / "tiles.zip"):
        assert "--dtm" not in assert_slope(dtm, within_m=1e-3)
    assert geoplan.read_scene(dtm=folder).area.area == pytest.approx(610**2, rel=1e-4)


def test_tiles_in_different_crss(tmp_path):
    west = write_raster(tmp_path / "w.tif", cut(grid(slope), 0, 36))
    east = write_raster(tmp_path / "e.tif", cut(slope_in("EPSG:25832"), 60, 120), "EPSG:25832")
    assert "--dtm" not in assert_slope([west, east])


def test_different_rasters_in_one_folder_are_refused(tmp_path):
    for name in ("dem.tif", "dsm.tif"):
        write_raster(tmp_path / name, grid(slope))
    with pytest.raises(InputError, match=r"dem\.tif, dsm\.tif.*/NAME"):
        assert_slope(tmp_path)


def test_a_gzipped_ascii_grid_needs_its_crs(tmp_path):
    plain = write_raster(tmp_path / "t.asc", grid(slope), None, driver="AAIGrid")
    (packed := tmp_path / "t.asc.gz").write_bytes(gzip.compress(plain.read_bytes()))
    with pytest.raises(InputError, match="--dtm-crs"):
        assert_slope(packed)
    assert_slope(packed, dtm_crs=METERS.to_wkt())


def test_spot_heights_in_every_form(tmp_path):
    xy = np.random.default_rng(0).uniform(-400, 400, (200, 2))
    z, lonlat = slope(*xy.T), project(xy, METERS, pyproj.CRS(4326))
    layer(shapely.points(*xy.T, z)).to_file(tmp_path / "z.gpkg")
    layer(shapely.points(xy), ELEV=z).to_file(tmp_path / "column.shp")
    rows = np.column_stack([lonlat, z])
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header="lon,lat,elevation", comments="")
    np.savetxt(tmp_path / "t.xyz", rows)
    for name in ("z.gpkg", "column.shp", "t.csv"):
        assert_slope(tmp_path / name)
    assert_slope(tmp_path / "t.xyz", dtm_crs="EPSG:4326")


@pytest.mark.parametrize(
    ("name", "delimiter", "mark"),
    [("a.txt", " ", "."), ("a.csv", ",", "."), ("a.csv", ";", ","), ("a.dat", "\t", ",")],
)
def test_a_list_of_x_y_and_z_by_any_name(tmp_path, name, delimiter, mark):
    lattice = grid(slope, pixel_m=20).centers()
    for xy in (lattice, np.random.default_rng(0).permutation(lattice)[:700]):
        lines = (delimiter.join(f"{v:.2f}" for v in (*at, slope(*at))) for at in xy)
        (tmp_path / name).write_text("\n".join(lines).replace(".", mark))
        assert_slope(tmp_path / name, dtm_crs=METERS.to_wkt())


def test_a_german_grid_named_txt():
    path, area = (
        Path(__file__).parent / "faults/terrain/dgm.txt",
        (8.9996, 49.6523, 9.0004, 49.6528),
    )
    scene = geoplan.read_scene(dtm=path, dtm_crs="EPSG:25832", area=area)
    ground_m = scene.ground_elevation(shapely.get_coordinates(scene.area))
    assert (ground_m.min(), ground_m.max()) == pytest.approx((98.6, 101.4), abs=0.06)


def test_spot_heights_add_up(tmp_path):
    xy = np.random.default_rng(0).uniform(-400, 400, (300, 2))
    rows = np.column_stack([xy, slope(*xy.T)])
    (folder := tmp_path / "spots").mkdir()
    west, north = xy[:, 0] < 0, xy[:, 1] > 0
    np.savetxt(folder / "w.xyz", np.vstack([rows[west], [9000, 0, 5], [0, 0, -9999]]))
    np.savetxt(folder / "ne.txt", rows[~west & north])
    layer(shapely.points(rows[~west & ~north])).to_file(folder / "se.gpkg")
    crs = METERS.to_wkt()
    for dtm in (sorted(folder.iterdir()), folder):
        assert_slope(dtm, np.vstack([SPOTS, [180, -180]]), dtm_crs=crs)
    (row,) = geoplan.read_scene(dtm=folder, dtm_crs=crs, area=AREA)._read.sources.settle(["dtm"])
    left_out = {"far from the area": 1, "without an elevation": 1}
    assert (row["seen"], row["kept"], row["left_out"]) == (302, 300, left_out)
    raster = write_raster(tmp_path / "t.tif", grid(slope))
    with pytest.raises(InputError, match="Give one kind"):
        assert_slope([raster, folder], dtm_crs=crs)
    raster.rename(folder / "t.tif")
    with pytest.raises(InputError, match="different kinds"):
        assert_slope(folder, dtm_crs=crs)


def test_tables_of_spot_heights_add_up(tmp_path):
    xy = np.random.default_rng(0).uniform(-400, 400, (200, 2))
    for name, own in (("w.csv", xy[xy[:, 0] < 0]), ("e.csv", xy[xy[:, 0] >= 0])):
        rows = np.column_stack([own, slope(*own.T)])
        np.savetxt(tmp_path / name, rows, delimiter=",", header="x,y,z", comments="")
    assert_slope(tmp_path, dtm_crs=METERS.to_wkt())


def test_points_without_elevations_are_refused(tmp_path):
    layer(shapely.points(SPOTS)).to_file(tmp_path / "p.gpkg")
    with pytest.raises(InputError, match="Z coordinates"):
        assert_slope(tmp_path / "p.gpkg")


def test_global_surface_models_are_flagged(tmp_path):
    one_second = slope_in("EPSG:4326", Affine.scale(1 / 3600, -1 / 3600))
    assert "surface model" in assert_slope(write_raster(tmp_path / "a.tif", one_second, 4326))
    assert "surface model" in assert_slope(write_raster(tmp_path / "srtm_utm.tif", grid(slope)))
    assert "surface" not in assert_slope(write_raster(tmp_path / "fabdem.tif", one_second, 4326))
    assert "surface" not in assert_slope(write_raster(tmp_path / "raster.tif", grid(slope)))


def test_a_huge_raster_costs_only_its_window(tmp_path):
    size, part = 100_000, grid(slope, half_m=600, pixel_m=1)
    transform = part.transform @ Affine.translation(-50_000, -50_000)
    options = {"tiled": True, "sparse_ok": True, "blockxsize": 1024, "blockysize": 1024}
    with rasterio.open(
        tmp_path / "t.tif", "w", "GTiff", size, size, 1, METERS, transform, "float32", **options
    ) as file:
        file.write(part.values, 1, window=((50_000, 51_201), (50_000, 51_201)))
    assert_slope(tmp_path / "t.tif")
    with pytest.raises(InputError, match="cells around the area, and the limit"):
        assert_slope(tmp_path / "t.tif", area=layer([shapely.box(-2e4, -2e4, 2e4, 2e4)]))
    with pytest.raises(InputError, match="km², and the limit"):
        geoplan.read_scene(dtm=tmp_path / "t.tif")


def test_tiles_across_the_antimeridian(tmp_path):
    paths = []
    for west, first in [(179.98, 0), (-180, 100)]:
        values = np.tile(np.arange(first, first + 100, dtype=np.float32) + 0.5, (100, 1))
        raster = Grid(values, Affine(2e-4, 0, west, 0, -2e-4, -16.79))
        paths.append(write_raster(tmp_path / f"{first}.tif", raster, 4326))
    scene = geoplan.read_scene(dtm=paths, area=(179.998, -16.802, -179.998, -16.798))
    spots = gpd.GeoSeries.from_xy([179.999, 180, -179.999], [-16.8] * 3, crs=4326).to_crs(scene.crs)
    assert scene.ground_elevation(spots.get_coordinates()) == pytest.approx(
        [95, 100, 105], abs=0.01
    )


@given(st.sampled_from([".tif", ".asc", ".xyz"]), st.floats(0, 1), st.binary(max_size=20))
def test_damaged_files_never_end_in_a_traceback(tmp_path_factory, suffix, share, junk):
    driver = {".tif": "GTiff", ".asc": "AAIGrid", ".xyz": "XYZ"}[suffix]
    path = tmp_path_factory.mktemp("damaged") / f"t{suffix}"
    whole = write_raster(path, grid(slope, pixel_m=100), driver=driver).read_bytes()
    path.write_bytes(whole[: int(share * len(whole))] + junk)
    with contextlib.suppress(InputError):
        geoplan.read_scene(dtm=path, area=AREA, dtm_crs=METERS.to_wkt())
