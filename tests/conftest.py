import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from geoplan.commands import app

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder of real cities and publishers' files, which are too large to ship."""
    folder = os.environ.get("GEOPLAN_TEST_DATA")
    if not folder:
        pytest.skip("GEOPLAN_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="module")
def small_samples():
    """Score on fewer points, for tests of whole plans that do not need the last digit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("geoplan.planning.chain.ACCEPT_POINTS", 30_000)
        patch.setattr("geoplan.planning.summary.REPORT_POINTS", 40_000)
        patch.setattr("geoplan.planning.rasters._MAX_PIXELS", 20_000)
        yield


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command line in an empty folder. An uncaught exception fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(w) for w in words], catch_exceptions=False)
