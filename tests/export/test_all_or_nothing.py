"""Whatever happens while writing, the earlier plan and the user's files stay whole."""

import errno
import itertools
import os
import pickle
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from geoplan.errors import OutputError
from geoplan.export.files.atomic import holding, replacing
from geoplan.export.saved import check_destination, read_result, write_plan
from geoplan.settings.options import resolve

pytestmark = pytest.mark.usefixtures("short_report")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

CHILD = """
import itertools, os, pathlib, pickle, resource, signal, sys
from geoplan.errors import OutputError
from geoplan.export.saved import write_plan

def kill_at(method, count, number=signal.SIGKILL):
    real, calls = getattr(pathlib.Path, method), itertools.count(1)
    def deadly(*args):
        if next(calls) == count:
            os.kill(os.getpid(), number)
        return real(*args)
    setattr(pathlib.Path, method, deadly)

{}
try:
    write_plan(pickle.load(sys.stdin.buffer), pathlib.Path(sys.argv[1]), True)
except OutputError:
    sys.exit(2)
"""


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def write_in_child(result, folder, mishap):
    command = [sys.executable, "-c", CHILD.format(mishap), str(folder)]
    return subprocess.run(command, input=pickle.dumps(result), check=False).returncode


@pytest.fixture
def folder(result, tmp_path):
    write_plan(result, tmp_path / "plan", False)
    (tmp_path / "plan" / "notes.txt").write_text("mine")
    return tmp_path / "plan"


@pytest.fixture
def newer(make_result):
    result = make_result(uav_ids=(3, 4))
    return replace(result, users=None, terrain=None, obstacles=result.terrain)


def test_a_plan_is_replaced_only_on_request(folder, newer):
    before = contents(folder)
    with pytest.raises(OutputError, match="Add --overwrite"):
        check_destination(folder, False)
    with pytest.raises(OutputError, match="Add --overwrite"):
        write_plan(newer, folder, False)
    check_destination(folder, True)
    assert contents(folder) == before


def test_overwriting_removes_own_files_only(folder, newer, monkeypatch):
    before = set(contents(folder))
    (folder / "plan.gpkg-wal").write_text("left by QGIS")
    monkeypatch.chdir(folder)
    write_plan(newer, Path(), True)
    gone = {"users.geojson", "plan-terrain.tif"}
    assert set(contents(Path())) == before - gone | {"plan-obstacles.tif"}
    assert read_result(Path()).uavs["id"].tolist() == [3, 4]

    Path("users.geojson").write_text("mine")
    write_plan(newer, Path(), True)
    assert Path("users.geojson").read_text() == Path("notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["scenario.toml", "summary.json", "users.geojson"])
def test_a_users_file_with_one_of_our_names_is_never_replaced(result, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(OutputError, match=f"{name} is in the way"):
        write_plan(result, tmp_path, True)
    assert contents(tmp_path) == {name: b"{}"}


@pytest.mark.parametrize("name", ["summary.json", "plan.gpkg"])
def test_a_damaged_plan_can_be_replaced(folder, newer, name):
    (folder / name).write_text("damaged")
    write_plan(newer, folder, True)
    assert read_result(folder).uavs["id"].tolist() == [3, 4]


def test_an_input_is_neither_replaced_nor_removed(folder, newer):
    before = contents(folder)
    scenario = resolve({"inputs.sites": folder / "uavs.geojson"}, {})
    with pytest.raises(OutputError, match=r"uavs\.geojson is an input"):
        check_destination(folder, True, scenario)
    with pytest.raises(OutputError, match=r"uavs\.geojson is an input"):
        write_plan(replace(newer, scenario=scenario), folder, True)
    assert contents(folder) == before

    scenario = resolve({"inputs.sites": folder / "users.geojson"}, {})
    write_plan(replace(newer, scenario=scenario), folder, True)
    assert contents(folder)["users.geojson"] == before["users.geojson"]


def test_bad_destinations_are_found_early_and_nothing_is_made(tmp_path):
    (tmp_path / "file").touch()
    for path in ("file", "file/below"):
        with pytest.raises(OutputError, match="file is not a folder"):
            check_destination(tmp_path / path, True)
    check_destination(tmp_path / "new" / "deep", False)
    assert contents(tmp_path) == {"file": b""}


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="permissions do not bind")
def test_an_unwritable_folder_is_found_early(tmp_path):
    (tmp_path / "locked").mkdir(0o500)
    with pytest.raises(OutputError, match="Permission denied"):
        check_destination(tmp_path / "locked" / "plan", False)


@pytest.mark.parametrize("step", [1, 2, 12, 20])
def test_ctrl_c_while_files_change_places(folder, newer, monkeypatch, step):
    before, calls, real = contents(folder), itertools.count(1), Path.replace

    def interrupted(source, target):
        moved = real(source, target)
        if next(calls) == step:
            raise KeyboardInterrupt
        return moved

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_plan(newer, folder, True)
    assert contents(folder) == before


def test_a_full_disk_leaves_no_new_folder(result, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OutputError, match=r"No space left on device\. Free some space"):
        write_plan(result, tmp_path / "new" / "plan", False)
    assert contents(tmp_path) == {}


@posix
def test_a_write_that_the_system_cuts_short_inside_gdal(folder, newer):
    before = contents(folder)
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))"
    assert write_in_child(newer, folder, limit) == 2
    assert contents(folder) == before


@posix
def test_a_kill_while_writing(folder, newer):
    before = contents(folder)
    assert write_in_child(newer, folder, "kill_at('write_bytes', 4)") == -signal.SIGKILL
    assert contents(folder) == {**before, ".geoplan-writing": False}
    write_plan(newer, folder, True)
    assert ".geoplan-writing" not in contents(folder)


@posix
def test_a_request_to_terminate_waits_until_the_files_have_changed_places(folder, newer):
    assert write_in_child(newer, folder, "kill_at('replace', 5, signal.SIGTERM)") == -signal.SIGTERM
    assert "summary.json" in contents(folder)
    assert read_result(folder).uavs["id"].tolist() == [3, 4]


def test_a_kill_after_any_move_leaves_one_whole_plan(folder, newer, monkeypatch, tmp_path):
    before, real, left = contents(folder), Path.replace, []

    def copying(source, target):
        moved = real(source, target)
        left.append(shutil.copytree(folder, tmp_path / f"killed-{len(left)}"))
        return moved

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        write_plan(newer, folder, True)
    after = contents(folder)
    assert len(left) == 1 + (len(before) - 1) + (len(after) - 1)  # The journal, and no notes.txt.
    for killed in left:
        whole = {**(after if killed == left[-1] else before), ".geoplan-writing": False}
        found = contents(killed)
        assert found == whole or "summary.json" not in found
        with holding(killed):
            assert contents(killed) == whole


@posix
def test_a_kill_while_files_change_places_is_undone_at_the_next_use(folder, newer):
    before = contents(folder)
    assert write_in_child(newer, folder, "kill_at('replace', 16)") == -signal.SIGKILL
    assert "summary.json" not in contents(folder)  # Half a plan never passes for a whole one.
    assert read_result(folder).uavs["id"].tolist() == [1, 2]
    assert contents(folder) == {**before, ".geoplan-writing": False}


def test_one_file_is_replaced_all_or_nothing(tmp_path):
    path = tmp_path / "deep" / "view.tif"

    def write(text, overwrite, error=None):
        with replacing(path, overwrite) as draft:
            draft.write_text(text)
            if error:
                raise error

    write("first", False)
    with pytest.raises(OutputError, match="Add --overwrite"):
        write("second", False)
    with pytest.raises(OutputError, match="Free some space"):
        write("sec", True, OSError(errno.ENOSPC, "No space left on device"))
    assert contents(path.parent) == {"view.tif": b"first"}
    write("second", True)
    assert contents(path.parent) == {"view.tif": b"second"}
    with pytest.raises(OutputError, match="is a folder"), replacing(path.parent, True):
        pass
