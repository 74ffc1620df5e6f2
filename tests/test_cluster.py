"""A real Dask cluster: a scheduler and workers as processes of their own, on loopback only."""

import _thread
import contextlib
import importlib
import itertools
import json
import logging
import operator
import os
import socket
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from distributed import Client
from pandas.testing import assert_frame_equal

import geoplan
from geoplan._runtime.cluster import running_on, spread
from geoplan._runtime.feedback import Warnings, listening, progress
from geoplan.api import studies
from tests import builders

ROOT = Path(__file__).parent.parent
TASK = {"uavs": 3, "radio": "line-of-sight", "max_range": 90, "effort": "fast"}
UNREAD = ["plan", "--uavs", 2, "--buildings", "none.gpkg", "--scheduler"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Dask:
    """Starts and ends the processes of one cluster."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, timeout=5, set_as_default=False)

    def _start(self, role, *words):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *words]
        with (self.folder / "log.txt").open("a") as log:
            env = os.environ | {"PYTHONPATH": str(ROOT)}  # For this file's own functions.
            process = subprocess.Popen(command, cwd=self.folder, env=env, stdout=log, stderr=log)
        self.processes.append(process)
        return process

    def add_worker(self, threads=1):
        words = ["--no-nanny", "--nthreads", str(threads), "--local-directory", self.folder]
        words += ["--preload", "tests.sizes"]
        process = self._start("worker", self.address, *words)
        until(lambda: process.pid in self.client.run(os.getpid).values())
        return process

    def is_idle(self):
        running = self.client.run(lambda dask_worker: len(dask_worker.active_threads))
        held = self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        return not held and not any(running.values())

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("dask"))
    try:
        dask.add_worker(threads=2)
        yield dask
    finally:
        dask.close()


@pytest.fixture
def cluster(shared_cluster):
    if len(shared_cluster.client.nthreads()) < 2:
        shared_cluster.add_worker()
    return shared_cluster


@pytest.fixture
def bare_cluster(tmp_path):
    dask = Dask(tmp_path)
    yield dask
    dask.close()


@pytest.fixture(scope="module")
def local_plan():
    return geoplan.plan(**builders.town(), **TASK)


@pytest.fixture
def files(tmp_path):
    """A town on a slope with a vendor's antenna, as the options that name its files."""
    folder, town = tmp_path / "inputs", builders.town()
    folder.mkdir()
    for name, table in town.items():
        table.to_file(folder / f"{name}.gpkg")
    builders.write_raster(folder / "dtm.tif", builders.grid(lambda x, y: 20 + x / 30, half_m=900))
    cut = [f"{a} {min(12 * (min(a, 360 - a) / 65) ** 2, 25):.2f}" for a in range(360)]
    lines = ["NAME Panel", "GAIN 15 dBi", "HORIZONTAL 360", *cut, "VERTICAL 360", *cut]
    (folder / "antenna_file.msi").write_text("\n".join(lines))
    return [word for f in folder.iterdir() for word in ("--" + f.stem.replace("_", "-"), f)]


def assert_same_plan(one, other):
    assert_frame_equal(one.uavs, other.uavs, check_exact=True)
    assert_frame_equal(one.coverage, other.coverage, check_exact=True)
    assert timeless(one.summary) == timeless(other.summary)


def timeless(value):
    if isinstance(value, dict):
        return {key: timeless(each) for key, each in value.items() if "seconds" not in key}
    return [timeless(each) for each in value] if isinstance(value, list) else value


def assert_refused(result, *words):
    assert result.exit_code == 2
    (line,) = result.stderr.splitlines()
    assert all(word in line for word in words), line


def test_the_plan_equals_the_local_one(cluster, local_plan, tmp_path):
    heard = []
    with listening(lambda *said: heard.append(said)):
        plan = geoplan.plan(**builders.town(), **TASK, scheduler=cluster.address)
    assert_same_plan(plan, local_plan)
    shares = [share for task, share in heard if task == "Line of sight"]
    assert len(set(shares)) > 2
    assert max(shares) == 1
    for made, name in ((plan, "cluster"), (local_plan, "local")):
        made.save(tmp_path / name)
    saved = [(tmp_path / name / "scenario.toml").read_text() for name in ("cluster", "local")]
    assert saved[0] == saved[1]
    until(cluster.is_idle)


def look_up(shared, item):
    values, outline = shared
    time.sleep(0.01)
    usable = values.flags.writeable and values.flags.aligned and shapely.is_prepared(outline)
    return values[item], usable, os.getpid(), values.ctypes.data


def test_a_large_object_reaches_each_worker_once_and_quietly(cluster):
    values, outline = np.arange(3_000_000.0), shapely.box(0, 0, 1, 1)
    shapely.prepare(outline)
    items = range(0, len(values), 10_000)
    with warnings.catch_warnings(record=True) as caught, running_on(cluster.address):
        warnings.simplefilter("always", UserWarning)
        answers = spread(look_up, (values, outline), items, "Looking")
    found, usable, pids, places = zip(*answers, strict=True)
    assert found == tuple(items)
    assert all(usable)
    assert set(pids) == set(cluster.client.run(os.getpid).values())
    assert len(set(zip(pids, places, strict=True))) == 2
    assert [each for each in caught if each.category is UserWarning] == []


def sweep(run, *words):
    result = run("sweep", "--effort", "fast", "--uavs", 2, "--json", "--overwrite", *words)
    assert result.exit_code == 0, result.stderr
    said = {line for line in result.stderr.splitlines() if "Compiling" not in line}
    return timeless(json.loads(result.stdout)), said


def test_a_sweep_equals_the_local_one_and_workers_open_no_input(cluster, run, files, monkeypatch):
    words = [*files, "--radio", "nr-3.5", "--vary", "uavs=1,2", "--set", "radio.max_range_m=120"]
    expected = sweep(run, *words)
    read, folder = studies.read_problem, files[1].parent
    hidden = folder.with_name("hidden")

    def read_and_hide(*arguments):
        if hidden.exists():
            hidden.rename(folder)
        problem = read(*arguments)
        folder.rename(hidden)
        return problem

    monkeypatch.setattr(studies, "read_problem", read_and_hide)
    assert sweep(run, *words, "--scheduler", cluster.address) == expected
    assert not folder.exists()
    assert [row["uavs"] for row in expected[0]] == [1, 2]


def test_errors_stay_with_their_rows(cluster, run, files):
    words = [*files, "--radio", "nr-3.5", "--max-range", 120]
    words += [
        "--vary",
        "flight.spacing_m=20,900",
        "--vary",
        f"area={files[1].parent}/area.gpkg,none.gpkg",
    ]
    rows, _ = sweep(run, *words, "--scheduler", cluster.address)
    planned, unread, impossible, _ = (row["error"] for row in rows)
    assert "no such file" in unread
    assert planned is None
    assert "Only 1 UAV of 2 found room" in impossible


def test_a_study_reads_a_problem_only_when_a_worker_has_room(cluster):
    drawn = []
    jobs = ((drawn.append(n) or n, 100, n) for n in range(20))
    with running_on(cluster.address) as running:
        for ended, (number, answer) in enumerate(running.run(operator.add, jobs)):
            assert len(drawn) - ended <= running.threads
            assert answer == 100 + number
    assert len(drawn) == 20


def nap(values, _):
    time.sleep(1)
    return os.getpid()


def test_a_study_reaches_workers_that_do_not_hold_its_city(cluster):
    city = np.arange(3_000_000.0)
    with running_on(cluster.address) as running:
        pids = {pid for _, pid in running.run(nap, ((n, city, n) for n in range(9)))}
    assert pids == set(cluster.client.run(os.getpid).values())


def test_a_fault_in_the_work_is_raised_here(cluster):
    with pytest.raises(ZeroDivisionError), running_on(cluster.address):
        spread(operator.truediv, 1, [1, 0], "Dividing")
    until(cluster.is_idle)


def warn(_, item):
    Warnings().add(f"Mind {item}.")


def test_warnings_of_workers_reach_the_user(cluster, caplog):
    with running_on(cluster.address):
        spread(warn, None, ["the gap", "the step"], "Warning")
    said = [each[1:] for each in caplog.record_tuples if each[0] == "geoplan"]
    assert sorted(said) == [(logging.WARNING, "Mind the gap."), (logging.WARNING, "Mind the step.")]


def work_on(folder, item):
    """Outlast any test, unless stopped."""
    (folder / str(item)).touch()
    for _ in range(30_000):
        progress("Working")
        time.sleep(0.01)


def test_ctrl_c_stops_the_work_on_the_cluster(cluster, tmp_path):
    def interrupt():
        until(lambda: any(tmp_path.iterdir()))
        _thread.interrupt_main()

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt), running_on(cluster.address):
        spread(work_on, tmp_path, range(100), "Working")
    until(cluster.is_idle)


@pytest.mark.parametrize(
    ("stand_in", "words"),
    [(None, "has no geoplan"), (SimpleNamespace(__version__="0.0.1"), "has geoplan 0.0.1")],
)
def test_a_worker_with_the_wrong_geoplan_is_refused(cluster, run, stand_in, words):
    worker = min(cluster.client.nthreads())

    def swap():
        sys.modules.update(kept=sys.modules["geoplan"], geoplan=stand_in)

    cluster.client.run(importlib.import_module, "geoplan")
    cluster.client.run(swap, workers=[worker])
    try:
        assert_refused(run(*UNREAD, cluster.address), worker, words, "Install geoplan")
    finally:
        cluster.client.run(
            lambda: sys.modules.update(geoplan=sys.modules["kept"]), workers=[worker]
        )


def die_in_second_tile(dask_worker):
    tiles = itertools.count()

    def trace(frame, *_):
        if frame.f_code.co_name == "_tabulate" and next(tiles):
            os.kill(os.getpid(), 9)

    dask_worker.executor.submit(sys.settrace, trace).result()


def test_the_plan_survives_a_worker_killed_in_the_middle_of_a_tile(cluster, local_plan):
    threads = cluster.client.nthreads()
    victim = min(threads, key=threads.get)
    cluster.client.run(die_in_second_tile, workers=[victim])
    plan = geoplan.plan(**builders.town(), **TASK, scheduler=cluster.address)
    assert victim not in cluster.client.nthreads()
    assert_same_plan(plan, local_plan)


def die_once(folder, item):
    if item == 1 and not (folder / "died").exists():
        (folder / "died").touch()
        os.kill(os.getpid(), 9)
    return item


def test_nothing_is_lost_with_the_only_worker_that_held_the_shared_object(bare_cluster, tmp_path):
    only = bare_cluster.add_worker()

    def replace_it():
        only.wait()
        until(lambda: not bare_cluster.client.nthreads())
        bare_cluster.add_worker()

    replacing = threading.Thread(target=replace_it)
    replacing.start()
    with running_on(bare_cluster.address):
        assert spread(die_once, tmp_path, range(4), "Dying") == [0, 1, 2, 3]
    replacing.join()


def test_work_that_kills_its_workers_is_an_error_or_gets_its_own_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with contextlib.closing(Dask(tmp_path)) as dask:
        for _ in range(2):
            dask.add_worker()
        with running_on(dask.address) as running:
            ((_, reason),) = running.run(die_once, [(0, tmp_path, 1)], if_killed=str)
            assert "lack of memory" in reason
            (tmp_path / "died").unlink()
            with pytest.raises(geoplan.GeoplanError, match="lack of memory"):
                list(running.run(die_once, [(0, tmp_path, 1)]))


@pytest.mark.parametrize("address", ["127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:99999", "a b:1"])
def test_a_malformed_address_is_refused(run, address):
    assert_refused(run(*UNREAD, address), "not an address", "tcp://")


@pytest.mark.parametrize("command", ["plan", "evaluate --sites none.csv", "compare"])
def test_an_unreachable_scheduler_is_refused_before_reading(run, command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        words = UNREAD[3:] if "evaluate" in command else UNREAD[1:]
        assert_refused(run(*command.split(), *words, address), "No Dask scheduler", address)


def test_a_listener_that_never_answers_is_refused(run):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        assert_refused(run(*UNREAD, f"127.0.0.1:{mute.getsockname()[1]}"), "No Dask scheduler")


def test_the_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert_refused(run(*UNREAD, "127.0.0.1:1"), 'pip install ".[cluster]"')


def test_the_scheduler_is_no_setting(run):
    assert_refused(run("plan", "--set", "scheduler=127.0.0.1:1"), "not a setting", "--scheduler")


def test_dask_is_not_imported_without_a_scheduler():
    code = """
import sys, geoplan.api.studies, geoplan.commands
from geoplan._runtime.cluster import running_on, spread
with running_on(None):
    print(spread(pow, 2, [3, 4], ""), {"dask", "distributed"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[8, 16] set()\n"


def test_a_cluster_without_workers_and_then_without_its_scheduler(bare_cluster, run, files):
    assert_refused(run(*UNREAD, bare_cluster.address), "has no workers", "dask worker")
    bare_cluster.add_worker()

    def kill_once_busy():
        until(lambda: any(bare_cluster.client.processing().values()))
        bare_cluster.scheduler.kill()

    threading.Thread(target=kill_once_busy).start()
    result = run("compare", *files, "--uavs", 2, "-q", "--scheduler", bare_cluster.address)
    assert_refused(result, "Lost the scheduler", bare_cluster.address)
