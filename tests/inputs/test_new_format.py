"""One new file in inputs/formats adds a format to every vector input."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import geoplan

# Its files start as JSON does, and may end in .txt as a table does.
MODULE = """
import geopandas as gpd
import shapely

from geoplan.inputs.formats import VectorFormat, VectorLayer


def rows(path):
    return [line.split("|") for line in path.read_text().splitlines()[1:]]


def layers(path, source):
    return [VectorLayer(path, name) for name in dict.fromkeys(name for name, _ in rows(path))]


def read(layer, request):
    shapes = [shapely.from_wkt(wkt) for name, wkt in rows(layer.path) if name == layer.name]
    return gpd.GeoDataFrame(geometry=shapes, crs=4326).assign(name=layer.name, height=12)


FORMAT = VectorFormat((".shapes",), read, SNIFF, layers)
"""
READ_ALL = """
import json, sys
from pathlib import Path

import shapely

from geoplan.city.frame import LONLAT, local_crs
from geoplan.inputs.buildings.footprints import read_footprints
from geoplan.inputs.demand import read_users
from geoplan.inputs.points import is_density_raster, read_points
from geoplan.inputs.sources import Source
from geoplan.inputs.rasters.terrain import read_spot_heights
from geoplan.inputs.vector import read_outline
from geoplan.inputs.sources import Window
from geoplan.inputs.zones.reading import read_records

window = Window.around(shapely.box(5e5, 5e5, 5e5 + 10, 5e5 + 10), local_crs(10, 50))
found = {}
for form in sys.argv[1:]:
    square, points, zones = (Path(form.format(name)) for name in ("square", "points", "zones"))
    users = Source("users", points)
    ground, _ = read_spot_heights(Source("dtm", points), window)
    found[form] = [
        read_footprints(Source("buildings", square), None)["height"].tolist(),
        read_outline(Source("area", square), LONLAT).bounds,
        read_points(Source("sites", points)).geometry.x.tolist(),
        is_density_raster(users) or len(read_users(users).ids),
        round(float(ground.values.mean()), 3),
        [zone.name for zone in read_records(Source("no_fly", zones))],
    ]
print(json.dumps(found))
"""
SQUARE = "POLYGON ((10 50, 11 50, 11 51, 10 51, 10 50))"
FILES = {
    "square": [f"a|{SQUARE}"],
    "points": ["a|POINT Z (9.99 49.99 7)", "a|POINT Z (10.01 49.99 7)", "a|POINT Z (10 50.01 7)"],
    "zones": [f"airport|{SQUARE}", f"prison|{SQUARE}"],
}


@pytest.mark.parametrize(
    ("sniff", "suffix"),
    [("None", ".shapes"), ("lambda head: head.startswith(b'{\"shapes\"')", ".txt")],
    ids=["by its ending", "by its content"],
)
def test_one_new_file_adds_a_format(tmp_path, sniff, suffix):
    package = shutil.copytree(
        Path(geoplan.__file__).parent, tmp_path / "geoplan", ignore=shutil.ignore_patterns("*.nb?")
    )
    (package / "inputs" / "formats" / "shapes.py").write_text(MODULE.replace("SNIFF", sniff))
    for name, lines in FILES.items():
        (folder := tmp_path / name).mkdir()
        (folder / f"a{suffix}").write_text("\n".join(['{"shapes": 1}', *lines]))
        (folder / "readme.txt").write_text("Drawn for a test.")
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            for file in folder.iterdir():
                archive.write(file, file.name)
    forms = ["{}/a" + suffix, "{}", "{}.zip"]
    command = [sys.executable, "-c", READ_ALL, *forms]
    child = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    expected = [[12], [10, 50, 11, 51], [9.99, 10.01, 10], 3, 7, ["airport", "prison"]]
    assert json.loads(child.stdout) == dict.fromkeys(forms, expected)
