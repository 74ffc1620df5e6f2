import pytest

import geoplan
from tests.calibration.surveys import blocks


@pytest.fixture(scope="module")
def scene():
    return geoplan.read_scene(**blocks())
