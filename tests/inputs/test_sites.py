import numpy as np
import pytest
import shapely

from geoplan.errors import InputError
from geoplan.inputs.problem import read_problem
from geoplan.inputs.sources import Sources
from geoplan.settings import Inputs, Scenario
from tests.builders import grid, layer, write_raster


@pytest.fixture
def read(tmp_path):
    dtm = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 100))

    def problem(text):
        (tmp_path / "sites.csv").write_text(text)
        inputs = Inputs(area=(9.999, 49.999, 10.001, 50.001), dtm=dtm, sites=tmp_path / "sites.csv")
        return read_problem(Scenario(inputs=inputs), Sources(inputs))

    return problem


def test_a_spreadsheet_of_sites(read):
    sites = read(
        "ID;Type;Lat;Lon;Height AGL (ft);altitude_amsl_m;Tx power (dBm)\n"
        "007;light;50,0;10,0;200;;27,5\n8;;50,0005;10,0;;180,5;\n"
    ).sites
    assert (sites.ids, sites.types) == (["007", "8"], ["light", "uav"])
    np.testing.assert_allclose(sites.xyz[:, 2], [160.96, 180.5])
    np.testing.assert_equal(sites.tx_power_dbm, [27.5, np.nan])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,lon,lat,height\n4,10,50,60", "taken as the height above the ground"),
        ("id,lon,lat,agl\n4,50,10,60", "swapped"),
        ("id,lon,lat,agl,amsl\n4,10,50,60,60", "disagree for 1 site"),
        ("id,lon,lat,height_agl\n4,10,50,60", ""),
    ],
)
def test_what_is_assumed_is_said(read, text, warning):
    problem = read(text)
    assert problem.sites.ids == [4]
    assert problem.sites.xyz[0, 2] == pytest.approx(160)
    assert warning in " ".join(problem.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat,altitude\n10,50,60", "height_agl_m or, with --dtm, altitude_amsl_m"),
        ("id,lon,lat,agl\na,10,50,60\na,10,50,90", "line 3 has a missing or repeated id"),
        ("lon,lat,agl\n10,50,high", "line 2 has agl 'high'"),
        ("lon,lat,agl\n10,50,-5", "between 0 and"),
        ("lon,lat,agl\n10.02,50,60", "no terrain under site 1"),
        ("lon,lat,agl\n100,0,60", "does not overlap"),
        ("x,y,agl\n571666,5539109,60", "--sites-crs"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
@pytest.mark.parametrize("ids", [["1", "2"], ["007", "8"], [1, 2]])
def test_ids_keep_the_type_that_their_file_gives_them(tmp_path, suffix, ids):
    path = tmp_path / f"points.{suffix}"
    points = layer(shapely.points([(0, 0), (30, 0)]), id=ids, height_agl_m=[50, 50])
    points.to_crs(4326).to_file(path)
    inputs = Inputs(area=(9.999, 49.999, 10.001, 50.001), sites=path, users=path)
    problem = read_problem(Scenario(inputs=inputs), Sources(inputs))
    assert problem.sites.ids == problem.demand.ids == ids


@pytest.mark.parametrize(
    ("setting", "noun"), [("ground_stations", "station"), ("launch_sites", "launch site")]
)
@pytest.mark.parametrize(
    ("lon", "message"), [(10.02, "no terrain under {} faraway"), (12, "where {} faraway is")]
)
def test_a_stray_point_is_called_what_it_is(tmp_path, setting, noun, lon, message):
    (path := tmp_path / "points.csv").write_text(f"id,lon,lat,agl\nfaraway,{lon},50,10")
    dtm = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 100))
    inputs = Inputs(area=(9.999, 49.999, 10.001, 50.001), dtm=dtm, **{setting: path})
    backhaul = {"tether_length_m": 100} if setting == "launch_sites" else {}
    with pytest.raises(InputError, match=message.format(noun)):
        read_problem(Scenario(inputs=inputs, backhaul=backhaul), Sources(inputs))


@pytest.mark.parametrize(("name", "warned"), [("Heavy", True), ("heavy", False), ("", False)])
def test_a_type_that_the_fleet_lacks_is_pointed_out(tmp_path, name, warned):
    (path := tmp_path / "sites.csv").write_text(f"lon,lat,agl,type\n10,50,60,{name}")
    inputs = Inputs(area=(9.999, 49.999, 10.001, 50.001), sites=path)
    problem = read_problem(Scenario(inputs=inputs, fleet=[{"name": "heavy"}]), Sources(inputs))
    assert any("the fleet has no type" in each for each in problem.warnings) == warned
