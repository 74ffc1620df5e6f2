"""The manual's commands, Python and scenario files run, as a reader would run them.

Each page has a folder of its own, in which its blocks run from top to bottom. A small town stands
in for the reader's files, and the sample city keeps only a few of its buildings. A block whose
fence has `title="NAME"` is saved under that name.
"""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import pyproj
import pytest
import shapely
import typer.main

import geoplan
from geoplan.commands import app
from geoplan.settings.effort import EFFORTS, Effort
from tests.builders import grid, layer, write_raster
from tests.calibration.surveys import drive_test
from tests.inputs.test_antenna_file import TEXT as ANTENNA
from tests.inputs.test_fetch import server, way  # noqa: F401

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^ *```(\w*)(?: title="(.+?)")?\n(.*?)^ *```$', re.MULTILINE | re.DOTALL)
NOT_RUN = {
    r"geoplan .* --scheduler ": "It must parse. tests/test_cluster.py runs a real cluster.",
    r"python (benchmarks|studies)/": "The script must exist. It takes up to minutes.",
    r"make ": "The target must exist. .ci/run runs the checks, and the wheel's demo.",
    r"pip install ": "It needs the network. .ci/wheel_check.py installs the package.",
    r"dask (scheduler|worker) ": "It never ends. tests/test_cluster.py starts both.",
}
LEAST = Effort(100, 5e3, 1, 100, 1, 1, 50, 100, 8, particles=4, swarm_steps=2)._replace(
    accept_points=2000,
    report_points=2000,
    failure_points=500,
    drawn_users=50,
    map_pixels=2000,
    iab_spots=100,
)
# The manual's coordinates lie around this point.
FRAME = pyproj.CRS("+proj=tmerc +lon_0=-122.41 +lat_0=37.8 +datum=WGS84 +units=m")
HOUSES = [shapely.box(x, y, x + 30, y + 20) for x in (-60, 30) for y in (-40, 30)]
TOWN = {"buildings": "b.gpkg", "dtm": "dtm.tif", "area": "area.geojson"}


def in_degrees(shapes, **columns):
    return layer(shapes, **columns).set_crs(FRAME, allow_override=True).to_crs(4326)


@pytest.fixture(scope="module", autouse=True)
def least_effort(small_sizes):
    with pytest.MonkeyPatch.context() as patch:
        for level in EFFORTS:
            patch.setitem(EFFORTS, level, LEAST)
        yield


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    """A folder with every file that the manual takes the reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "data", folder / "data")
    sample = folder / "data/north_beach/buildings.gpkg"
    few = gpd.read_file(sample)[::40]  # Every plan traces and draws them.
    sample.unlink()
    few.to_file(sample)
    sites = in_degrees(shapely.points([(-20, 0), (70, 70)]), height_agl_m=[50, 60])
    zone = in_degrees([shapely.box(60, -90, 90, -60)])
    layers = {
        "b.gpkg": in_degrees(HOUSES, height=[12, 20, 15, 30]),
        "area.geojson": in_degrees([shapely.box(-100, -100, 100, 100)]),
        "stations.geojson": in_degrees([shapely.Point(0, -80)], id=["mast"], height_agl_m=[10]),
        **dict.fromkeys(["sites.geojson", "swarm.geojson"], sites),
        **dict.fromkeys(["zones.geojson", "zones.json", "national_zones.json"], zone),
    }
    for name, frame in layers.items():
        frame.to_file(folder / name)
    zone.to_file(folder / "doc.kml", driver="KML")
    with zipfile.ZipFile(folder / "stadium.kmz", "w") as archive:
        archive.write(folder / "doc.kml", "doc.kml")
    write_raster(folder / "dtm.tif", grid(lambda x, y: 20 + x / 50), FRAME)
    (folder / "panel.msi").write_text(ANTENNA, "utf-8")
    drive = drive_test(geoplan.read_scene(folder / "b.gpkg", dtm=folder / "dtm.tif"), mast=(0, 0))
    drive[::2].to_csv(folder / "drive.csv", index=False)
    drive[1::2].to_csv(folder / "other_streets.csv", index=False)
    lines = [f'{key} = "{name}"\n' for key, name in TOWN.items()]
    (folder / "city.toml").write_text("".join(["uavs = 2\n", *lines]), "utf-8")
    return folder


@pytest.fixture
def shell(stand_ins, run, tmp_path, request):
    """Run a line of the manual among the stand-ins."""
    shutil.copytree(stand_ins, tmp_path, dirs_exist_ok=True)

    def enter(line):
        words = shlex.split(line, comments=True)
        if any(re.match(pattern, line) for pattern in NOT_RUN):
            return check_unrun(*words)
        assert words[0] == "geoplan", f"Neither run nor listed in NOT_RUN: {line}"
        if words[1] == "fetch":
            words += on_loopback(request.getfixturevalue("server"))
        elif words[1] == "init":  # It is shown as the other way to what fetch wrote.
            words.append("--overwrite")
        elif words[1] in ("map", "export") and words[2] == "out" and not Path("out").exists():
            geoplan.plan("city.toml").save("out")
        done = run(*words[1:])
        # With so little effort, a target may be missed.
        assert done.exit_code in ((0, 3) if "--target" in words else (0,)), (line, done.output)
        return None

    return enter


def check_unrun(program, name, *words):
    if program == "geoplan":
        typer.main.get_command(app).commands[name].make_context(name, list(words))
    elif program == "python":
        assert (ROOT / name).is_file()
    elif program == "make":
        assert f"\n{name}:" in (ROOT / "Makefile").read_text("utf-8")


def on_loopback(own):
    """Have the test's own server offer the town, and return the options that point at it."""
    rings = [shape.exterior.coords for shape in in_degrees(HOUSES).geometry]
    houses = [
        way(n, [{"lon": lon, "lat": lat} for lon, lat in ring], building="yes", height="15")
        for n, ring in enumerate(rings)
    ]
    own.script.append((200, json.dumps({"elements": houses}).encode()))
    own.ground = lambda lon, lat: 20 + 0 * lon
    root = f"http://127.0.0.1:{own.server_port}"
    settings = [f"overpass_url={root}/api", f"terrain_url={root}/{{z}}/{{x}}/{{y}}.png", "cache=c"]
    return [f"--set=fetch.{setting}" for setting in settings]


def blocks(page):
    text = page.read_text("utf-8")
    found = BLOCK.findall(text)
    assert 2 * len(found) == text.count("```"), f"{page.name} has a fence of an unknown form"
    return found


def run_python(source):
    Path("example.py").write_text(source, "utf-8")
    return runpy.run_path("example.py")


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_page_runs(page, shell, request):
    if page.name != "your-city.md":
        request.getfixturevalue("undrawn")
    for language, title, source in blocks(page):
        if title:
            Path(title).write_text(source, "utf-8")
        elif language == "python":
            run_python(source)
        elif language == "toml":
            Path("example.toml").write_text(source, "utf-8")
            assert len(geoplan.plan("example.toml", uavs=2, **TOWN).uavs)
        elif language == "csv":
            Path("example.csv").write_text(source, "utf-8")
            shell("geoplan inspect data/north_beach.toml --users example.csv")
        elif language != "text":
            assert language in ("", "sh"), f"Nothing runs a block of {language}"
            for line in source.replace("\\\n", " ").splitlines():
                if shlex.split(line, comments=True):
                    shell(line.strip())


@pytest.mark.parametrize(
    "line",
    ["curl example", "geoplan plan city.toml --drones 2", "python studies/none.py", "make x"],
)
def test_a_wrong_or_unknown_command_fails(shell, line):
    with pytest.raises(AssertionError):
        shell(line)


def test_the_example_alone_adds_a_placement_method_that_improves_on_greedy(shell):
    (source,) = [b[2] for b in blocks(ROOT / "docs/extending.md") if "def place_" in b[2]]
    # The compiled kernels come along, but for those that another test is just writing.
    shutil.copytree(ROOT / "geoplan", "geoplan", ignore=shutil.ignore_patterns("*.tmp*"))
    Path("geoplan/optimize/placement/methods/polish.py").write_text(source, "utf-8")
    command = "-m geoplan plan city.toml --radio line-of-sight --max-range 70 --effort fast --json"
    greedy, polished = (
        json.loads(
            subprocess.check_output(
                [sys.executable, *command.split(), "--method", name, "-o", name]
            )
        )
        for name in ("greedy", "polish")
    )
    assert polished["method"] == "polish"
    assert polished["claimed_share"] > greedy["claimed_share"]
    assert gpd.read_file("polish/uavs.geojson")["breaches"].tolist() == ["", ""]


def test_the_likeliest_errors_read_as_quoted_and_their_remedies_work(shell, run, undrawn):
    in_degrees(HOUSES).to_file("bare.gpkg")
    in_degrees(HOUSES, height=[40, 60, 50, 900]).to_file("feet.gpkg")
    in_degrees(HOUSES, height=[15] * 4).to_crs(32610).to_file("lost.shp")
    Path("lost.prj").unlink()
    write_raster("small.tif", grid(lambda x, y: 20, half_m=50), FRAME)
    geoplan.plan("city.toml").save("out")
    faults = [
        ("inspect --buildings bare.gpkg", "--default-height 10"),
        ("inspect --buildings feet.gpkg", "--height-unit ft"),
        ("inspect --buildings lost.shp", "--buildings-crs EPSG:32610"),
        ("inspect city.toml --dtm small.tif", "--dtm dtm.tif"),
        ("plan city.toml", "--overwrite"),
    ]
    section = (ROOT / "docs/your-city.md").read_text("utf-8").split("## If it stops")[1]
    rows = re.findall(r"^\| `(.+?)` \|(.*)", section, re.MULTILINE)
    for (fault, remedy), (quoted, advice) in zip(faults, rows, strict=True):
        refused = run(*fault.split())
        assert refused.exit_code == 2
        assert quoted in refused.stderr
        assert remedy.split()[0] in advice
        shell(f"geoplan {fault} {remedy}")
