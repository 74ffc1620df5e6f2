import contextlib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.inputs.scenario_file import read_settings


def read(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return read_settings(folder / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_encodings(tmp_path, encoding):
    text = 'uavs\xa0= 4\r\n[inputs]\r\ncredit = "Montréal"\r\n'
    assert read(tmp_path, text, encoding) == {"uavs": 4, "inputs.credit": "Montréal"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"data\new\terrain.tif"', "data/new/terrain.tif"),
        (r'"data\\new\\terrain.tif"', "data/new/terrain.tif"),
        (r"'data\new\terrain.tif'", "data/new/terrain.tif"),
        (r'"data\Users\tiles\"  # the "new" ones', "data/Users/tiles"),
        (r'"caf\u00e9.tif"', "café.tif"),
    ],
)
def test_backslashes_in_paths(tmp_path, typed, meant):
    assert read(tmp_path, f"[inputs]\ndtm = {typed}\n") == {"inputs.dtm": tmp_path / meant}


def test_lists_of_paths_and_escapes_elsewhere(tmp_path):
    text = '[inputs]\ndtm = [\n "a\\b.tif", # it\'s\n "a\\t.tif",\n]\ncredit = "one\\ntwo"'
    assert read(tmp_path, text) == {
        "inputs.dtm": (tmp_path / "a/b.tif", tmp_path / "a/t.tif"),
        "inputs.credit": "one\ntwo",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("uavs = 1\ntarget = “90%”", "line 2.*curly quotes"),
        ("target = 90%", "in quotes"),
        ("[flight]\nceiling_m = 90,5", "with a point"),
        ("[flight]\nceilling_m = 90", "Did you mean flight.ceiling_m"),
        ('[inputs]\ndtm = ""', "Give the path"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.text() | st.text("\\\"'#=\n\xa0 dtm"))
def test_saved_text_comes_back_unchanged(tmp_path, credit):
    text = tomli_w.dumps({"inputs": {"credit": credit}})
    assert read(tmp_path, text) == {"inputs.credit": credit}


@given(st.lists(st.sampled_from(["dtm", " = ", *"\"'\\\n[]{},#1~“\0", "[inputs]", "area"])))
def test_no_text_ends_in_a_traceback(tmp_path, pieces):
    for start in ("", 'dtm = "'):
        with contextlib.suppress(InputError):
            read(tmp_path, start + "".join(pieces))
