"""MSI/Planet files as vendors write them."""

import json
import zipfile

import pytest
from shapely import box

import geoplan
from geoplan._runtime.feedback import Warnings
from geoplan.errors import InputError
from geoplan.inputs.antenna import with_antenna
from geoplan.inputs.sources import Sources
from geoplan.settings import Inputs, Radio
from tests.builders import layer


def rows(center, width):
    offs = ((angle - center + 180) % 360 - 180 for angle in range(360))
    return "".join(f"{n} {min(12 * (off / width) ** 2, 25):.2f}\n" for n, off in enumerate(offs))


HEAD = "NAME Panel 60\nFREQUENCY 28000\nGAIN 14.5 dBi\nTILT ELECTRICAL\n"
TEXT = f"{HEAD}HORIZONTAL 360\n{rows(0, 60)}VERTICAL 360\n{rows(4, 20)}"


@pytest.fixture
def read(tmp_path):
    def read(content, radio=None, name="panel.msi"):
        path, warnings = tmp_path / name, Warnings()
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        sources = Sources(Inputs(antenna_file=path))
        return with_antenna(radio or Radio(), sources, warnings).pattern, warnings

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n") + "\x1a",
        TEXT.replace("\n", " \r\r"),
        TEXT.replace(".", ",").replace(" ", "\t").replace("l\t6", "l 6"),
        TEXT.replace(".", ",").replace(" ", ";").replace("l;6", "l 6"),
        TEXT.replace(" ", ",").replace("l,6", "l 6"),
        TEXT.replace("NAME ", ""),
        TEXT.replace("14.5 dBi", "12.35 dBd"),
        TEXT.replace("GAIN 14.5 dBi", "Gain (dBi): 14.5"),
        TEXT.replace("VERTICAL", "360 0.00\nvertical"),
        TEXT + "COMMENT 4° électrique\n",
    ],
    ids=range(13),
)
def test_spellings(read, content):
    pattern, warnings = read(content)
    assert (pattern.name, pattern.gain_dbi, warnings) == ("Panel 60", pytest.approx(14.5), [])
    assert (pattern.horizontal[30], pattern.vertical[354]) == ((30, 3), (354, 3))
    assert len(pattern.horizontal) == len(pattern.vertical) == 360


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (TEXT.replace("14.5 dBi", "12.35"), "means dBd, so it is 14.5 dBi"),
        (TEXT.replace("28000", "1710-2170"), "the radio's is 28000 MHz"),
        (TEXT.replace(rows(0, 60), rows(0, 60).replace(" ", " -")), "is negative"),
        (TEXT.replace(rows(0, 60), rows(90, 60)), "peaks at 90°"),
        (TEXT.replace(rows(4, 20), rows(70, 20)), "electrical tilt of 70°"),
    ],
    ids=range(5),
)
def test_doubts_are_told(read, content, said):
    pattern, (warning,) = read(content)
    assert said in warning
    assert (pattern.gain_dbi, pattern.horizontal[0]) == (pytest.approx(14.5), (0, 0))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, "no such file"),
        ("", "no line 'HORIZONTAL 360'"),
        (bytes(range(256)), "no line 'HORIZONTAL 360'"),
        ("x" * 2**21, "too large"),
        (TEXT[: TEXT.index("VERT")], "no line 'VERTICAL 360'"),
        (TEXT[: TEXT.rindex("300 ")], "announces 360 rows and has 300"),
        (TEXT + TEXT, "second HORIZONTAL"),
        (TEXT.replace("\n30 3.00", "\n30 n/a"), "line 36 is '30 n/a'"),
        (TEXT.replace("\n30 3.00", "\n930 3.00"), "angle of 930°"),
        (TEXT.replace("\n30 3.00", "\n0 3.00"), "two values for 0°"),
        (TEXT.replace("\n30 3.00", "\n30 -9"), "looks like gains"),
        (TEXT.replace("GAIN 14.5 dBi\n", ""), "no GAIN line"),
        (TEXT.replace("14.5 dBi", "high"), "GAIN is 'high'"),
        (TEXT.replace("14.5", "145"), "outside -30 to 60"),
        (TEXT.replace(rows(4, 20), rows(180, 20)), "in front of the antenna"),
        (HEAD + "HORIZONTAL 2\n0 0\n1 0\n", "does not go round"),
    ],
    ids=range(16),
)
def test_faults_name_the_file_and_the_cause(read, content, said):
    with pytest.raises(InputError, match=f"panel.msi.*{said}"):
        read(content)


def test_settings_that_contradict_the_file(read):
    with pytest.raises(InputError, match="both choose the antenna"):
        read(TEXT, Radio(antenna="3gpp"))
    with pytest.raises(InputError, match="no use for an antenna"):
        read(TEXT, Radio(preset="line-of-sight", max_range_m=100))


def test_a_vendors_archive(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("a.msi", TEXT)
        archive.writestr("b.msi", TEXT.replace("14.5", "9"))
    assert read(None, name="all.zip/b.msi")[0].gain_dbi == 9
    with pytest.raises(InputError, match="holds 2 files"):
        read(None, name="all.zip")


def test_link_uses_the_file(run, tmp_path):
    (tmp_path / "panel.msi").write_text(TEXT.replace("14.5 dBi", "12.35"))
    layer([box(50, 50, 60, 60)], height=[9]).to_file(tmp_path / "b.gpkg")
    ends = "--from", "10,50,100", "--to", "10.001,50,1.5"
    given = "--buildings", "b.gpkg", "--set", "inputs.antenna_file=panel.msi"
    found = json.loads(run("link", *given, *ends, "--json").stdout)
    assert found["budget"]["uav_gain_dbi"] == pytest.approx(14.5)
    assert "dBd" in found["warnings"][0]


def test_a_saved_plan_repeats_and_is_read_without_the_file(tmp_path):
    (path := tmp_path / "panel.msi").write_text(TEXT)
    options = {"area": "10,50,10.003,50.002", "uavs": 1, "effort": "fast"}
    plan = geoplan.plan(**options, antenna_file=path)
    assert plan.sectors["beamwidth_deg"].to_numpy() == pytest.approx(60, abs=0.2)
    plan.save(tmp_path / "out")
    assert geoplan.plan(tmp_path / "out/scenario.toml").sectors.equals(plan.sectors)
    path.unlink()
    assert len(geoplan.read_plan(tmp_path / "out").sectors) == len(plan.sectors)
