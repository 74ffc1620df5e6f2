import zipfile

import pytest

import geoplan
from tests.inputs.typed import AREA, problem_of, remarks

TABLES = {
    "ground_stations": "id,Name,Call sign,lon,lat,agl\n1,Truck,Base 1,9.999,50,20",
    "launch_sites": "id,Name,lon,lat\n3,School yard,10,50",
    "fixed_sites": "id,callsign,Tail number,lon,lat,agl\n2,Eagle,N12,10.001,50,60",
    "users": "Shelter,Call sign,lon,lat,Evacuees\nGym,Medic 7,10,50.001,5",
}
NAMES = ("Truck / Base 1", "School yard", "Eagle / N12", "Gym / Medic 7")
LTE = {"radio": {"preset": "lte-700"}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text)
    given = {name: folder / f"{name}.csv" for name in TABLES}
    plan = geoplan.plan(
        area=AREA, radio="lte-700", uavs=1, effort="fast", tether_length=99, **given
    )
    assert plan.uavs["id"].tolist() == [4, 2]
    plan.save(folder / "plan")
    for kind, name in (("csv", "csv"), ("shapefile", "shp"), ("kmz", "plan.kmz")):
        plan.export(kind, folder / name)
    zipfile.ZipFile(folder / "plan.kmz").extractall(folder / "kmz")
    return folder


@pytest.mark.parametrize(
    "files",
    [
        "plan/*.geojson",
        "plan/*.gpkg",
        "plan/summary.json",
        "plan/map.html",
        "plan/report.html",
        "csv/*",
        "shp/*",
        "kmz/*.kml",
    ],
)
def test_names_and_call_signs_are_in_every_output(folder, files):
    content = b"".join(path.read_bytes() for path in folder.glob(files)).replace(b"\\/", b"/")
    assert [name for name in NAMES if name.encode() not in content] == []


@pytest.mark.parametrize("form", ["plan/{}.geojson", "csv/{}.csv", "shp/{}.shp"])
def test_saved_layers_are_read_back_with_no_column_unused(folder, form):
    layers = {
        "users": "users",
        "sites": "uavs",
        "sectors": "sectors",
        "ground_stations": "stations",
    }
    given = {name: path for name in layers if (path := folder / form.format(layers[name])).exists()}
    problem, _ = problem_of(folder, LTE, **given)
    assert problem.demand.users.required_rate_mbps.tolist() == [1]
    assert [each for each in remarks(problem) if "as fixed" not in each] == []
