"""A disk that really fills up, at every stage of saving, on a small file system of our own."""

import json
import pickle
import shutil
import subprocess
import sys

import pytest

CHILD = """
import json, os, pathlib, pickle, re, sqlite3, sys, tempfile
from geoplan.errors import OutputError
from geoplan.export.saved import write_plan

disk, (earlier, newer) = pathlib.Path(sys.argv[1]), pickle.load(sys.stdin.buffer)
folder, filler, tempfile.tempdir = disk / "plan", disk / "filler", str(disk)

def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}

def gist(folder):  # The package holds the time, and the map holds random names.
    dump = sqlite3.connect(folder / "plan.gpkg").iterdump()
    rows = [re.sub("[-0-9]+T[0-9:.]+Z", "", line) for line in dump if "checksums" not in line]
    return contents(folder) | {"plan.gpkg": rows, "map.html": len(contents(folder)["map.html"])}

write_plan(newer, disk / "ideal", False)
write_plan(earlier, folder, False)
before, outcomes = contents(folder), []
for free_kb in range(0, 4000, int(sys.argv[2])):
    filler.write_bytes(b"")
    space = os.statvfs(disk)
    filler.write_bytes(bytes(space.f_bavail * space.f_frsize - 1024 * free_kb))
    try:
        write_plan(newer, folder, True)
    except OutputError as error:
        outcomes.append([str(error), contents(folder) == before])
    else:
        outcomes.append(["saved", gist(folder) == gist(disk / "ideal")])
        break
print(json.dumps(outcomes))
"""


def on_a_small_disk(disk, *command, **options):
    """Run a command with 8 MB mounted at `disk`, which no other process sees."""
    script = 'mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@"'
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, disk, *command]
    return subprocess.run(private, capture_output=True, check=False, **options)


def test_a_full_disk_leaves_the_earlier_plan_whole(make_result, tmp_path):
    if not shutil.which("unshare") or on_a_small_disk(tmp_path, "true").returncode:
        pytest.skip("this user cannot mount a private file system")
    plans = pickle.dumps([make_result(), make_result(uav_ids=(3, 4))])
    child = on_a_small_disk(tmp_path, sys.executable, "-c", CHILD, tmp_path, "72", input=plans)
    assert child.returncode == 0, child.stderr.decode()
    *failures, last = json.loads(child.stdout)
    assert last == ["saved", True]
    assert len(failures) > 5
    for message, whole in failures:
        assert whole, message
        assert message.startswith(f"Cannot write {tmp_path / 'plan'}: ")
        assert "space" in message
