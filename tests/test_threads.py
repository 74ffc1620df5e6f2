"""The thread pool, and the kernels' cache."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import geoplan
from geoplan._runtime.threads import even_slices, in_parallel


def test_answers_keep_their_order_also_when_calls_nest():
    found = in_parallel(lambda a: in_parallel(lambda b: 10 * a + b, range(3)), range(20))
    assert found == [[10 * a + b for b in range(3)] for a in range(20)]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("at", [0, 1])
def test_a_failure_stops_the_other_threads_even_within_their_items(error, at):
    done, never = [], threading.Event()

    def work(item):
        if item == at:
            raise error
        in_parallel(lambda _: (never.wait(0.001), done.append(item)), range(500))

    with pytest.raises(error):
        in_parallel(work, range(100))
    assert len(done) <= 500 * (os.cpu_count() or 1) / 2


@pytest.mark.parametrize("count", [0, 1, 50, 51, 200, 201, 999])
def test_even_slices_cover_the_range_in_equal_parts(count):
    parts = [range(count)[part] for part in even_slices(count, 100)]
    assert [n for part in parts for n in part] == list(range(count))
    assert max(map(len, parts)) <= min(min(map(len, parts)) + 1, 100)


@pytest.fixture
def install(tmp_path):
    """A copy of the compiling machinery, with a kernel that calls one in another file."""
    folder = tmp_path / "geoplan"
    folder.mkdir()
    (folder / "_runtime").mkdir()
    for name in ("__init__.py", "compiling.py", "feedback.py"):
        shutil.copy(Path(geoplan.__file__).parent / "_runtime" / name, folder / "_runtime")
    header = "from geoplan._runtime.compiling import kernel\n"
    (folder / "__init__.py").touch()
    (folder / "inner.py").write_text(header + "@kernel\ndef inner(): return 1\n")
    (folder / "outer.py").write_text(
        header + "from geoplan.inner import inner\n@kernel\ndef outer(): return inner()\n"
    )

    def run(**variables):
        command = [sys.executable, "-Bc", "from geoplan.outer import outer; print(outer())"]
        env = {**os.environ, "NUMBA_CACHE_DIR": "", "PYTHONPATH": "", **variables}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        return done.stdout.strip(), done.stderr

    return folder, run


def test_kernels_compile_once_and_again_when_what_they_call_changes(install):
    folder, run = install
    answer, said = run()
    assert (answer, said.count("Compiling kernels")) == ("1", 1)
    assert run() == ("1", "")
    (folder / "inner.py").write_text((folder / "inner.py").read_text().replace("1", "2"))
    assert run()[0] == "2"


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache is found the Linux way.")
def test_kernels_work_where_the_install_cannot_be_written(install, tmp_path):
    folder, run = install
    (folder / "__pycache__").touch()  # A file in its place stops even the superuser.
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert run(**home)[0] == "1"
    assert run(**home) == ("1", "")
    answer, said = run(XDG_CACHE_HOME=str(folder / "__pycache__"))
    assert answer == "1"
    assert "NUMBA_CACHE_DIR" in said
