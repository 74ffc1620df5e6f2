"""Antenna patterns against the standard's values, sums over elements and the paper's examples."""

import numpy as np
import pytest

from geoplan.radio.antennas import sector as antenna
from geoplan.radio.antennas.measured import MeasuredAntenna
from geoplan.radio.antennas.panel import Panel
from geoplan.radio.antennas.sector import in_lobe
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import to_db
from geoplan.settings import Radio
from geoplan.settings.radio import Pattern
from studies import kumar_formulas


def toward(azimuth_deg, down_deg):
    azimuth, down = np.radians(np.broadcast_arrays(np.atleast_1d(azimuth_deg), down_deg))
    return np.array([np.sin(azimuth) * np.cos(down), np.cos(azimuth) * np.cos(down), -np.sin(down)])


def cut(*centers_deg, width_deg):
    def below_db(angle):
        off = min(abs((angle - center + 180) % 360 - 180) for center in centers_deg)
        return min(12 * (off / width_deg) ** 2, 30)

    return tuple((angle, below_db(angle)) for angle in range(360))


SECTOR = Pattern("sector", 17, cut(0, width_deg=66), cut(6, width_deg=10))
OMNI = Pattern("omni", 8, cut(0, width_deg=np.inf), cut(10, 170, width_deg=14))
SPHERE = np.random.default_rng(0).normal(size=(3, 200_000))
SPHERE /= np.linalg.norm(SPHERE, axis=0)


@pytest.mark.parametrize(("radius_m", "sr", "beams"), [(100, 1.8403, 12), (50, 0.66333, 5)])
def test_beams_for_a_cell(radius_m, sr, beams):
    assert antenna.cell_solid_angle_sr(radius_m, 100) == pytest.approx(sr, rel=1e-4)
    assert kumar_formulas.beams_for_cell(radius_m, 100, 64) == beams
    assert LinkBudget(Radio()).beams_needed(radius_m, 100, 64) == beams
    most = kumar_formulas.elements_for_beams(radius_m, 100, beams)
    assert [kumar_formulas.beams_for_cell(radius_m, 100, n) for n in (most, most + 1)] == [
        beams,
        beams + 1,
    ]


def test_the_array_whose_beam_spans_a_cell():
    # The edge is 45° from straight down, and then 30°.
    assert kumar_formulas.elements_for_cell(100, 100) == 16
    assert kumar_formulas.elements_for_cell(100, 100 * 3**0.5) == 36


def test_one_element_is_that_of_tr_38_901():
    direction = toward([0, 32.5, 90, 180, 0], [0, 0, 0, 0, 32.5])
    gain_dbi = to_db(Panel(1).gain(direction, 0, 0, 1))
    assert gain_dbi == pytest.approx([8, 5, -15.01, -22, 5], abs=0.005)
    assert Panel(1).beamwidths_deg(1) == pytest.approx((65, 65))


@pytest.mark.parametrize(("rows", "columns"), [(2, 1), (4, 2), (8, 8), (7, 1)])
def test_a_panel_is_the_sum_of_its_elements(rows, columns):
    direction, count = SPHERE[:, :500], rows * columns
    east, _, up = direction
    waves = sum(np.exp(1j * np.pi * (r * up + c * east)) for r, c in np.ndindex(rows, columns))
    expected = Panel(1).gain(direction, 0, 0, 1) * np.abs(waves) ** 2 / count
    assert Panel(count).gain(direction, 0, 0, count) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "elements"),
    [
        (antenna.SectorArray(64), 16),
        (Panel(64), 1),
        (Panel(64), 32),
        (MeasuredAntenna(SECTOR), 1),
        (MeasuredAntenna(OMNI), 1),
    ],
)
def test_the_interface_agrees_with_the_pattern(kind, elements):
    pointed = 250, 40, elements
    gain, inside = kind.gain(SPHERE, *pointed), kind.in_lobe(SPHERE, *pointed)
    assert kind.gain(toward(250, 40), *pointed) == pytest.approx([kind.peak_gain(elements)])
    assert gain.max() <= kind.peak_gain(elements) * (1 + 1e-12)
    assert kind.main_gain(elements) == pytest.approx(gain[inside].mean(), rel=0.03)
    assert kind.side_gain(elements) == pytest.approx(gain[~inside].mean(), rel=0.05)
    rim_db = to_db(kind.gain(kind.lobe_outline(*pointed, 8).T, *pointed) / gain.max())
    if not isinstance(kind, antenna.SectorArray):
        assert rim_db[[4, 20]] == pytest.approx([-3, -3], abs=0.1)


def test_a_measured_antenna_repeats_both_cuts():
    kind = MeasuredAntenna(SECTOR)
    assert kind.electrical_tilt_deg == 6
    assert kind.beamwidths_deg(1) == pytest.approx((66, 10), abs=0.11)
    direction = toward([33, -66, 180, 0, 0, 70], [6, 6, 6, 1, 16, 90])
    assert to_db(kind.gain(direction, 0, 6, 1)) == pytest.approx([14, 5, -13, 14, 5, -13])


def test_the_horizontal_cut_runs_clockwise():
    lopsided = SECTOR._replace(horizontal=cut(15, width_deg=60))
    right, left = to_db(MeasuredAntenna(lopsided).gain(toward([105, 75], 6), 90, 6, 1))
    assert right - left == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(("name", "angle"), [("horizontal", 180), ("vertical", 174)])
def test_a_null_behind_the_antenna_raises_no_lobe(name, angle):
    notched = tuple((a, 60 if a == angle else db) for a, db in getattr(SECTOR, name))
    kind = MeasuredAntenna(SECTOR._replace(**{name: notched}))
    assert to_db(kind.gain(toward(66, 6), 0, 6, 1)) == pytest.approx(5)
    assert to_db(kind.gain(toward(180, np.arange(-80, 80)), 0, 6, 1)).max() < -12.99


def test_an_omni_with_electrical_tilt_is_a_cone():
    kind, around = MeasuredAntenna(OMNI), np.arange(0, 360, 15)
    assert kind.beamwidths_deg(1)[0] == 360
    assert to_db(kind.gain(toward(around, 10), 0, 10, 1)) == pytest.approx(8)
    assert kind.in_lobe(toward(around, 16), 0, 10, 1).all()
    assert not kind.in_lobe(toward(around, 2), 0, 10, 1).any()


def test_a_lobe_wider_than_a_half_circle():
    inside = in_lobe(toward([0, 119, 121, 180, -119], 0), 0, 0, 240, 20)
    assert inside.tolist() == [True, True, False, False, True]


def test_sizes():
    assert Panel(256).sizes == (256, 128, 64, 32, 16, 8, 4)
    assert antenna.SectorArray(6).sizes == (6, 3, 1)
    assert MeasuredAntenna(SECTOR).sizes == (1,)
    even = [LinkBudget(Radio(max_sectors=n, max_elements=256)).uniform_elements for n in (1, 7, 14)]
    assert even == [1, 12, 49]


def test_the_budget_uses_the_real_peak_gain():
    # 33 dBm over 8 sectors, under a limit of 55 dBm.
    vendor, panel = LinkBudget(Radio().with_pattern(SECTOR)), LinkBudget(Radio(antenna="3gpp"))
    assert vendor.uniform_eirp_dbm(33) == pytest.approx(33 - 9.0309 + 17)
    assert to_db(vendor.sector_limit_mw(1)) == pytest.approx(55 - 17)
    assert to_db(panel.sector_limit_mw(10)) == pytest.approx(55 - 18)
    assert to_db(vendor.max_eirp_mw(np.array([100.0, 1e5]))) == pytest.approx([37, 55])
    # Without air, range goes as the root of the gain: 16 elements, or 64 at best, against 17 dBi.
    still = Radio(gas_db_per_km=0)
    array, vendor = LinkBudget(still), LinkBudget(still.with_pattern(SECTOR))
    ratios = [vendor.reach(33)[0] / array.reach(33)[0]]
    ratios.append(vendor.best_reach(33)[0] / array.best_reach(33)[0])
    assert ratios == pytest.approx(np.sqrt(10**1.7 / np.array([16, 64])), rel=1e-4)
