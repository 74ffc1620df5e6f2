import numpy as np
import pytest
import shapely
from affine import Affine

import geoplan
from geoplan.city.frame import Grid, project
from geoplan.errors import InputError
from geoplan.inputs.rasters.grids import Piece, mosaic
from tests.builders import METERS, grid, layer, write_raster

AREA = layer([shapely.box(-100, -100, 100, 100)])
HOUSE = shapely.box(-11, -11, 11, 11)
ROOF, TREE, STREET = (0, 0), (50, 0), (-50, 40)


def ground(x, y):
    return 100 + 0.1 * x


def house(x, y):
    return 20.0 * ((abs(x) <= 10) & (abs(y) <= 10))


def tree(x, y):
    return 12.0 * ((abs(x - 50) <= 4) & (abs(y) <= 4))


@pytest.fixture
def files(tmp_path):
    rasters = {
        "dtm": grid(ground),
        "dsm": grid(lambda x, y: np.where(house(x, y), 120, ground(x, y) + tree(x, y)), 200, 2),
        "building_heights": grid(house, 200, 2),
        "canopy": grid(tree, 201, 3),
    }
    return {name: write_raster(tmp_path / f"{name}.tif", r) for name, r in rasters.items()}


def read(files, *names, **options):
    return geoplan.read_scene(area=AREA, **{name: files[name] for name in names}, **options)


def tops(scene, spot):
    """Return the ground, the structure and the canopy at a spot."""
    found = scene._read.city.elevations(project(np.array([spot], float), METERS, scene.crs))
    return pytest.approx([None if np.isinf(z[0]) else z[0] for z in found], abs=0.15)


def test_a_dsm_stands_in_for_footprints(files):
    scene = read(files, "dtm", "dsm")
    assert tops(scene, ROOF) == [100, 120, None]
    assert tops(scene, TREE) == [105, 117, None]
    assert tops(scene, STREET) == [95, None, None]
    assert scene.warnings == []


@pytest.mark.parametrize("name", ["dsm", "building_heights"])
def test_rasters_block_by_similar_triangles(files, name):
    scene = read(files, "dtm", name)
    user, spot = project(np.array([[0.0, -31], [0, 29]]), METERS, scene.crs)
    # The wall is 20 m away and 18.5 m above the user, and the UAV three times as far.
    assert scene.min_altitude(spot, [[*user, 101.5]]) == pytest.approx([101.5 + 55.5], abs=0.05)


@pytest.mark.parametrize("other", ["canopy", "building_heights", "buildings"])
def test_people_stand_under_the_trees_of_a_dsm(files, other):
    scene = read(files | {"buildings": layer([HOUSE], height=[20])}, "dtm", "dsm", other)
    assert tops(scene, TREE) == [105, None, 117]
    assert tops(scene, ROOF) == [100, 120, None]


@pytest.mark.parametrize("name", ["dsm", "building_heights"])
def test_footprints_take_heights_from_a_raster(files, name):
    kiosk = shapely.box(-60, -60, -50, -50)
    scene = read(files, "dtm", name, buildings=layer([HOUSE, kiosk]), default_height=3)
    assert list(scene.buildings.height_m) == pytest.approx([20, 3], abs=0.01)
    assert list(scene.buildings.height_assumed) == [False, True]


def test_a_dsm_alone_gives_an_estimated_ground(files):
    scene = read(files, "dsm")
    assert tops(scene, ROOF) == [100, 120, None]
    assert tops(scene, (99, 99)) == [109.9, None, None]
    assert "ground is estimated" in scene.warnings[0]


def test_heights_alone_stand_on_flat_ground(files):
    scene = read(files, "building_heights", "canopy")
    assert tops(scene, ROOF) == [0, 20, None]
    assert tops(scene, TREE) == [0, None, 12]


def test_a_void_in_a_roof_is_no_hole(files):
    raster = grid(
        lambda x, y: np.where(np.hypot(x, y) < 3, np.nan, ground(x, y) + house(x, y)), 200, 2
    )
    write_raster(files["dsm"], raster)
    scene = read(files, "dtm", "dsm")
    assert tops(scene, ROOF) == [100, 120, None]
    assert "9 cells" in scene.warnings[0]


def test_rasters_in_the_wrong_role_or_unit_are_refused(files):
    with pytest.raises(InputError, match=r"below the terrain.*--building-heights"):
        read(files, "dtm", dsm=files["building_heights"])
    with pytest.raises(InputError, match="Give it as --dsm"):
        read(files, "dtm", building_heights=files["dsm"])
    write_raster(files["dsm"], grid(lambda x, y: (ground(x, y) + house(x, y)) / 0.3048))
    with pytest.raises(InputError, match="--surface-unit"):
        read(files, "dtm", "dsm")
    assert tops(read(files, "dtm", "dsm", surface_unit="ft"), ROOF) == [100, 120, None]


def test_a_missing_crs_falls_back_on_the_terrain_option(files):
    write_raster(files["canopy"], grid(tree, 200, 2), None)
    with pytest.raises(InputError, match="--surface-crs"):
        read(files, "dtm", "canopy")
    scene = read(files, "dtm", "canopy", dtm_crs=METERS.to_wkt())
    assert tops(scene, TREE) == [105, None, 117]
    assert "names no CRS, so --dtm-crs" in scene.warnings[0]


def test_partial_rasters_are_flagged(files):
    write_raster(files["canopy"], grid(tree, 49, 2))
    assert "misses 75.0%" in read(files, "dtm", "canopy").warnings[0]


@pytest.mark.parametrize("name", ["dsm", "building_heights", "canopy"])
def test_repeated_rasters_add_up_and_the_highest_wins(files, tmp_path, name):
    def raster(file, heights, pixel_m):
        values = grid(lambda x, y: heights(x, y) + (name == "dsm") * ground(x, y), 200, pixel_m)
        return write_raster(tmp_path / file, values)

    first = raster("a.tif", lambda x, y: house(x, y) / 2 + tree(x, y), 2)
    far = grid(house)
    far = Grid(far.values, Affine.translation(5000, 0) @ far.transform)
    paths = [first, raster("b.tif", house, 1), write_raster(tmp_path / "far.tif", far)]
    scene = read(files, "dtm", **{name: paths})
    for spot, expected in ((ROOF, [100, 120, None]), (TREE, [105, 117, None])):
        assert tops(scene, spot) == [
            expected[i] for i in ((0, 2, 1) if name == "canopy" else (0, 1, 2))
        ]
    assert [message for message in scene.warnings if "far.tif lies far" in message]
    rows = scene._read.sources.settle([name, "dtm"])
    counts = [(row["seen"], row["kept"], row["unexplained"]) for row in rows]
    assert counts == [(1, 1, 0), (1, 1, 0), (1, 0, 0), (1, 1, 0)]


def blocks(x, y):
    return (x % 40 < 20) & (y % 40 < 20)


@pytest.mark.parametrize("name", ["building_heights", "canopy"])
@pytest.mark.parametrize("between", [np.nan, 0])
@pytest.mark.parametrize(
    ("level_m", "slope", "where"),
    [(300, 0.02, blocks), (300, 0, house), (45, 0, blocks), (22, 0.1, blocks)],
)
def test_elevations_of_roofs_are_no_heights(files, name, between, level_m, slope, where):
    def roofs(x, y):
        return np.where(where(x, y), level_m + slope * x + 12, between)

    write_raster(files["dtm"], grid(lambda x, y: level_m + slope * x))
    write_raster(files["dsm"], grid(roofs, 200, 2))
    for given in (files["dsm"], [files[name], files["dsm"]]):
        with pytest.raises(InputError, match=r"dsm\.tif .*Give it as --dsm"):
            read(files, "dtm", **{name: given})
    ground_m = level_m + slope * 4
    assert tops(read(files, "dtm", "dsm"), (4, 4)) == [ground_m, ground_m + 12, None]


@pytest.mark.parametrize(
    ("level_m", "height_m", "where", "is_doubtful"),
    [
        (3, 200, house, False),
        (3, 12, blocks, False),
        (30, 90, blocks, True),
        (100, 180, house, True),
    ],
)
def test_towers_on_low_ground_are_heights(files, level_m, height_m, where, is_doubtful):
    write_raster(files["dtm"], grid(lambda x, y: level_m))
    write_raster(files["building_heights"], grid(lambda x, y: height_m * (where(x, y) > 0), 200, 2))
    scene = read(files, "dtm", "building_heights")
    assert tops(scene, (4, 4)) == [level_m, level_m + height_m, None]
    assert ("--dsm" in " ".join(scene.warnings)) == is_doubtful


def test_resampling_never_lowers_an_obstacle():
    rng = np.random.default_rng(1)
    transforms = [Affine(2, 0, 0, 0, -2, 60), Affine(3.1, 0, 0.7, 0, -2.3, 59)]
    grids = [Grid(rng.uniform(0, 50, (30, 30)).astype(np.float32), t) for t in transforms]
    pieces = [Piece(METERS, g.transform, (30, 30), g.values.copy) for g in grids]
    xy = rng.uniform(1, 58, (20_000, 2))
    merged = mosaic(pieces, METERS, "highest", "").pixel_values(xy)
    assert (merged >= np.fmax(*(g.pixel_values(xy) for g in grids))).all()


def test_published_rasters(test_data):
    found = test_data / "as_found"
    town = found / "gothenburg"
    rasters = {"dtm": "torgg_dem.tif", "dsm": "torgg_dsm.tif", "canopy": "torgg_cdsm.tif"}
    scene = geoplan.read_scene(town / "buildings.shp", **{k: town / v for k, v in rasters.items()})
    assert scene._read.city.buildings["building"].nunique() == 137
    assert scene.buildings.height_assumed.mean() < 0.1

    bilbao = geoplan.read_scene(
        dtm=found / "bilbao/DEM.tif", building_heights=found / "bilbao/BDSM.tif"
    )
    assert bilbao.area.area == pytest.approx(3400**2, rel=0.002)
    assert bilbao.warnings == []

    hollywood = geoplan.read_scene(
        found / "hollywood/vinest.geojson", dtm=found / "hollywood/terrain.tif"
    )
    ground_m = hollywood.ground_elevation(hollywood.buildings.centroid.get_coordinates())
    # The pixels under the centroids run from 111 to 147 m, and interpolation stays between them.
    assert 110.5 <= ground_m.min() < 114
    assert 144 < ground_m.max() <= 147.5

    with pytest.raises(InputError, match=r"dem\.tif, dsm\.tif"):
        geoplan.read_scene(dtm=found / "Annedal_EPSG3006.zip")
    annedal = geoplan.read_scene(dtm=found / "Annedal_EPSG3006.zip/dem.tif")
    assert annedal.area.area == pytest.approx(396**2, rel=0.002)
    with pytest.raises(InputError, match="--dtm-crs"):
        geoplan.read_scene(dtm=found / "dem.asc.gz")
    assert geoplan.read_scene(dtm=found / "dem.asc.gz", dtm_crs="EPSG:2154").area.area > 44e6
