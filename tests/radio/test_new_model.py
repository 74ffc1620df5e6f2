"""One new file adds a path-loss model, tried on a copy of the package."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import geoplan

MODEL = """
import numpy as np
from geoplan.radio.propagation import PathLossModel, Validity

MODEL = PathLossModel(
    loss_db=lambda radio, paths: np.where(paths.los, 40, 60) + 30 * np.log10(paths.distance_m),
    shadowing_db=lambda radio, paths: (2.0, 3.0),
    source="A drive test",
    validity=Validity("the drive test", frequency_ghz=(1, 2)),
)
"""
USE = """
import json
from types import SimpleNamespace
import numpy as np
from geoplan.export.report.assumptions import numbers
from geoplan.radio import propagation
from geoplan.radio.budget import LinkBudget
from geoplan.settings import Radio, Scenario
from geoplan.settings.base import choices

radio = Radio(path_loss="drive-test", gas_db_per_km=0)
paths = propagation.LinkGeometry(np.array([100.0]), np.array([True, False]), 50.0)
budget = LinkBudget(radio)
result = SimpleNamespace(scenario=Scenario(radio=radio), summary={"backhaul": ""}, attached={})
found = {
    "choices": choices(Radio.model_fields["path_loss"]),
    "loss_db": propagation.losses(radio, paths).total_db.tolist(),
    "shadowing_db": propagation.shadowing_db(radio, paths).tolist(),
    "range_m": budget.range_m(100.0, True),
    "warnings": propagation.range_warnings(radio, [50], 1.5, 100),
    "report": repr(numbers(result)),
}
print(json.dumps(found))
"""


def test_a_new_file_alone_adds_a_model(tmp_path):
    copy = shutil.copytree(
        Path(geoplan.__file__).parent, tmp_path / "geoplan", ignore=shutil.ignore_patterns("*.nb?")
    )
    (copy / "radio/path_loss/drive_test.py").write_text(MODEL, encoding="utf-8")
    found = json.loads(subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path))
    assert {"drive-test", "uma-av"} <= set(found["choices"])
    assert found["loss_db"] == pytest.approx([100, 120])
    assert found["shadowing_db"] == [2, 3]
    assert found["range_m"] == pytest.approx(100, rel=1e-4)
    assert "the drive test holds for frequencies of 1 to 2 GHz, not 28 GHz" in found["warnings"][0]
    assert "A drive test" in found["report"]
