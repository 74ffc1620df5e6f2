"""Ranges, presets and their page of the manual."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import LinkGeometry, losses, range_warnings, shadowing_db
from geoplan.settings import Radio, Scenario
from geoplan.settings.options import flatten, resolve
from geoplan.settings.radio import RADIO_PRESETS

PAGE = (Path(__file__).parents[2] / "docs/radio.md").read_text("utf-8")
REAL = [name for name in RADIO_PRESETS if name != "line-of-sight"]


def rows(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = re.findall(r"^\| `.*", section, re.MULTILINE)
    return [[cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines]


def test_the_manual_lists_every_preset_value_with_its_origin():
    table = {key: cells for key, *cells in rows("Presets")}
    assert set(table) >= set(RADIO_PRESETS["mmwave-28"])
    for key, (*values, origin) in table.items():
        actual = (getattr(Radio(preset=name), key) for name in REAL)
        assert values == [str(value).lower().removesuffix(".0") for value in actual]
        assert origin


def test_the_manual_has_each_presets_range():
    assert [row[0] for row in rows("What sets the range")] == REAL
    for name, clear_m, blocked_m, sector_dbm, balanced_dbm, _ in rows("What sets the range"):
        radio = Radio(preset=name)
        budget, power_dbm = LinkBudget(radio), radio.max_tx_power_dbm
        assert [f"{m:,.0f}" for m in budget.reach(power_dbm)] == [clear_m, blocked_m]
        assert f"{power_dbm - 10 * np.log10(radio.max_sectors):.1f}" == sector_dbm
        assert f"{budget.balanced_power_dbm:.1f}" == balanced_dbm


def test_the_default_range_by_hand():
    # 33 dBm over 8 sectors of 16 elements, 5 dBi, -85 dBm of noise, -3 dB, and the margin.
    allowed_db = 36.01 + 5 + 85 + 3 - 7.433
    budget = LinkBudget(Radio(gas_db_per_km=0))
    assert budget.allowed_loss_db(33, True) == pytest.approx(allowed_db, abs=0.001)
    assert budget.reach(33).los_m == pytest.approx(10 ** ((allowed_db - 61.4) / 20), rel=1e-3)


def test_more_power_stops_helping_once_the_uplink_is_the_limit():
    # 18 dBm, 5 + 12.04 dBi, and -93.99 dBm of noise in 20 MHz.
    budget = LinkBudget(Radio())
    for power_dbm in (40, 50):
        assert budget.allowed_loss_db(power_dbm, True) == pytest.approx(132.03 - 7.433, abs=0.01)
    one_way = LinkBudget(Radio(uplink=False))
    assert one_way.allowed_loss_db(40, True) == pytest.approx(136.01 - 7.433, abs=0.01)


@given(
    preset=st.sampled_from(REAL),
    model=st.sampled_from(["mmwave-28", "free-space", "uma", "umi", "rma", "uma-av"]),
    rain=st.sampled_from([0, 50]),
    diffraction=st.booleans(),
    power_dbm=st.floats(0, 45),
)
def test_no_covered_link_exceeds_the_best_reach(preset, model, rain, diffraction, power_dbm):
    radio = Radio(preset=preset, path_loss=model, rain_mm_per_h=rain, diffraction=diffraction)
    budget, rng, n = LinkBudget(radio), np.random.default_rng(0), 20_000
    distance_m, los = 10 ** rng.uniform(0, 5.3, n), rng.random(n) < 0.5
    rise_m = np.minimum(10 ** rng.uniform(0, 3.5, n), distance_m)
    edge_v = np.where(los, -1.0, 0.0) if diffraction else None
    paths = LinkGeometry(distance_m, los, rise_m, rng.uniform(0, 30, n), edge_v)
    power_mw = min(10 ** (power_dbm / 10), budget.sector_limit_mw(radio.max_elements))
    snr = power_mw * radio.max_elements * budget.snr_per_mw(losses(radio, paths).total_db)
    needed = budget.needed_snr(shadowing_db(radio, paths), distance_m)
    covered = snr >= needed * budget.uplink_factor(power_mw)
    best = budget.best_reach(power_dbm, canopy=False)
    assert (distance_m <= np.where(los, *best))[covered].all()
    assert (np.array(budget.reach(power_dbm)) <= np.array(best) * (1 + 1e-6)).all()


@pytest.mark.parametrize("preset", REAL)
def test_presets_are_within_their_ranges_and_replace_each_other(preset):
    assert range_warnings(Radio(preset=preset), [30, 120], 1.5, 3000) == []
    saved = flatten(Scenario().as_tables())
    assert resolve(saved, {"radio.preset": preset}).radio == Radio(preset=preset)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"path_loss": "uma"}, "UAV heights of 25 m, not 30 to 160 m"),
        ({"path_loss": "rma"}, "UAV heights of 10 to 150 m, not 160 m"),
        ({"path_loss": "rma", "frequency_ghz": 39}, "0.5 to 30 GHz, not 39 GHz"),
        ({"path_loss": "umi"}, "0 to 5,000 m, not 6,000 m"),
        ({"path_loss": "uma-av"}, "user heights of 25 m, not 1.5 m"),
        ({"frequency_ghz": 3.5}, "the 28 GHz fit"),
        ({"excess_nlos_db": 10}, "ignore the excess"),
        ({"preset": "lte-700", "frequency_ghz": 28}, "are for 0.7 GHz"),
        ({"preset": "lte-700", "rain_mm_per_h": 5}, "P.838"),
        ({"preset": "mmwave-60", "frequency_ghz": 98}, "Weissberger"),
        ({"earth_curvature": False}, "flat earth"),
    ],
)
def test_a_model_outside_its_range_says_so(settings, words):
    assert words in " ".join(range_warnings(Radio(**settings), [30, 160], 1.5, 6000))


def test_a_blocked_link_cannot_be_set_to_lose_less():
    with pytest.raises(InputError, match="excess_nlos_db is below"):
        resolve({}, {"radio.preset": "nr-3.5", "radio.excess_nlos_db": 0})
