import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from geoplan.commands import app
from tests.inputs.test_fetch import server, way  # noqa: F401
from tests.sizes import restore, shrink

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    # The workers inherit this: with a BLAS pool in each, they fight for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def test_data():
    """The folder of real cities and publishers' files, which are too large to ship."""
    folder = os.environ.get("GEOPLAN_TEST_DATA")
    if not folder:
        pytest.skip("GEOPLAN_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="module", autouse=True)
def small_sizes():
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch)
        yield


@pytest.fixture
def full_sizes(monkeypatch):
    """The samples and efforts that users get, in place of the tests' smaller ones."""
    restore(monkeypatch)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command line in an empty folder. An uncaught exception fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(w) for w in words], catch_exceptions=False)


@pytest.fixture
def undrawn(monkeypatch):
    """Save plans with a blank map and report. Drawing those takes longer than planning."""
    monkeypatch.setattr("geoplan.export.saved.render_map", lambda _: "")
    monkeypatch.setattr("geoplan.export.report.render_report", lambda _: "")
