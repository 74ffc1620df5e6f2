"""Published values, and those of Sionna, ns-3 and itur, for every propagation formula."""

import numpy as np
import pytest
from scipy.special import fresnel as fresnel_integrals

from geoplan.city.rays.fresnel import EARTH_RADIUS_M, earth_bulge_m, fresnel_radius_m
from geoplan.radio import atmosphere, propagation, rates, units
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import LinkGeometry
from geoplan.settings import Radio

BOTH = np.array([True, False])


def slant(ground_m, rise_m):
    return np.hypot([ground_m], rise_m)


def model_db(model, frequency_ghz, ground_m, station_m):
    paths = LinkGeometry(slant(ground_m, station_m - 1.5), BOTH, station_m - 1.5)
    return propagation.model_loss_db(Radio(path_loss=model, frequency_ghz=frequency_ghz), paths)


@pytest.mark.parametrize(
    ("frequency_ghz", "excess_db"),
    [
        (2, (0.1, 21)),
        (2, (1, 20)),
        (2, (1.6, 23)),
        (2, (2.3, 34)),
        (0.7, (0.6, 17)),
        (5.8, (1.2, 23)),
    ],
)
def test_free_space_with_excess_loss(frequency_ghz, excess_db):
    radio = Radio(
        preset="nr-3.5",
        frequency_ghz=frequency_ghz,
        gas_db_per_km=0,
        excess_los_db=excess_db[0],
        excess_nlos_db=excess_db[1],
    )
    free_db = 32.45 + 20 * np.log10(500 * frequency_ghz)
    found_db = LinkBudget(radio).slant_loss_db(np.array([500.0]), BOTH, 100)
    assert found_db == pytest.approx(free_db + np.array(excess_db), abs=0.005)


@pytest.mark.parametrize(
    ("model", "station_m", "expected_db"),
    [
        ("uma", 25, [83.14, 103.04, 109.41, 141.67, 101.20, 121.10]),
        ("umi", 10, [85.31, 104.64, 119.15, 139.89, 103.38, 123.88]),
        ("rma", 35, [84.20, 92.67, 105.46, 130.42, 102.26, 110.74]),
    ],
)
def test_tr_38_901(model, station_m, expected_db):
    found = [model_db(model, f, d, station_m) for f, d in [(3.5, 100), (3.5, 1000), (28, 100)]]
    assert np.concatenate(found) == pytest.approx(expected_db, abs=0.011)


@pytest.mark.parametrize(
    ("frequency_ghz", "expected_db"),
    [(28, (101.4, 130.4)), (56, (107.42, 136.42)), (24, (100.06, 129.06)), (2.8, (81.4, 110.4))],
)
def test_the_28_ghz_fit_loses_6_db_more_at_twice_the_frequency(frequency_ghz, expected_db):
    # At 100 m: 61.4 + 40 and 72 + 58.4, plus 20 log10(f / 28).
    radio, paths = Radio(frequency_ghz=frequency_ghz), LinkGeometry(np.array([100.0]), BOTH, 60.0)
    assert propagation.model_loss_db(radio, paths) == pytest.approx(expected_db, abs=0.005)


def test_the_rural_model_steepens_to_40_db_a_decade_and_spreads_wider():
    # The breakpoint is at 2π · 35 · 1.5 / 0.4283 = 770 m.
    far_db = model_db("rma", 0.7, 10_000, 35)[0] - model_db("rma", 0.7, 1000, 35)[0]
    assert far_db == pytest.approx(40, abs=0.02)
    paths = LinkGeometry(np.array([760.0, 780.0]), True, 33.5)
    radio = Radio(path_loss="rma", frequency_ghz=0.7)
    assert propagation.shadowing_db(radio, paths) == pytest.approx([4, 6])


@pytest.mark.parametrize(
    ("model", "expected_db"),
    [
        ("mmwave-28", (5.8, 8.7)),
        ("uma", (4, 6)),
        ("umi", (4, 7.82)),
        ("rma", (4, 8)),
        ("uma-av", (2.398, 6)),
    ],
)
def test_shadowing(model, expected_db):
    paths = LinkGeometry(np.array([200.0]), BOTH, 98.5)
    assert propagation.shadowing_db(Radio(path_loss=model), paths) == pytest.approx(
        expected_db, abs=1e-3
    )
    own = Radio(path_loss=model, shadowing_los_db=1, shadowing_nlos_db=2)
    assert propagation.shadowing_db(own, paths) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("uav_m", "ground_m", "loss_db"),
    [(50, 500, (93.41, 113.04)), (100, 1000, (100.05, 117.00))],
)
def test_tr_36_777(uav_m, ground_m, loss_db):
    paths = LinkGeometry(slant(ground_m, uav_m - 25), BOTH, uav_m - 25, 25)
    found_db = propagation.model_loss_db(Radio(path_loss="uma-av", frequency_ghz=2), paths)
    assert found_db == pytest.approx(loss_db, abs=0.01)


def test_tr_36_777_gives_way_to_uma_near_the_ground():
    # A drone at 11.5 m is UMa's user: blocked, it gains 0.6 dB a meter on one at 1.5 m.
    paths = LinkGeometry(slant(100, 23.5), BOTH, 10.0)
    found_db = propagation.model_loss_db(Radio(path_loss="uma-av", frequency_ghz=3.5), paths)
    assert found_db == pytest.approx([83.14, 103.04 - 6], abs=0.01)


@pytest.mark.parametrize(
    ("kind", "expected_db", "deviation_db"),
    [
        ("low", [12.70, 17.83, 24.23], 4.4),
        ("high", [26.85, 37.95, 47.55], 6.5),
        ("high-v19", [27.50, 35.03, 38.55], 6.5),
    ],
)
def test_building_entry(kind, expected_db, deviation_db):
    assert [propagation.wall_loss_db(kind, f) for f in (3.5, 28, 60)] == pytest.approx(
        expected_db, abs=0.005
    )
    assert propagation.ENTRY_SHADOWING_DB[kind] == deviation_db


@pytest.mark.parametrize(
    ("share", "cap", "sinr_db", "expected"),
    [
        (0.6, 4.4, 40, 4.4),
        (0.4, 2, 40, 2),
        (0.4, 2, 0, 0.4),
        (0.6, 30, 30, 5.98),
        (0.4, 30, 22, 2.93),
    ],
)
def test_rate_mappings_of_tr_36_942_and_38_803(share, cap, sinr_db, expected):
    budget = LinkBudget(Radio(shannon_share=share, max_efficiency_bps_per_hz=cap))
    assert budget.spectral_efficiency(10 ** (sinr_db / 10)) == pytest.approx(expected, abs=0.005)
    assert (rates.UPLINK_SHANNON_SHARE, rates.UPLINK_MAX_EFFICIENCY) == (0.4, 2)


GAS_DB_PER_KM = {
    2: "0.0069",
    3.5: "0.0078",
    5.8: "0.009",
    22.2: "0.192",
    24: "0.173",
    26: "0.125",
    28: "0.102",
    39: "0.123",
    47: "0.240",
    50: "0.388",
    54: "2.34",
    57: "10.21",
    60: "14.78",
    64: "7.02",
    66: "2.15",
    70: "0.514",
    73: "0.393",
    80: "0.342",
}


@pytest.mark.parametrize(("frequency_ghz", "printed"), GAS_DB_PER_KM.items())
def test_gases_to_the_last_printed_digit(frequency_ghz, printed):
    digits = len(printed.partition(".")[2])
    assert f"{atmosphere.gas_db_per_km(frequency_ghz):.{digits}f}" == printed


@pytest.mark.parametrize(
    ("frequency_ghz", "horizontal", "vertical", "at_25_mm"),
    [
        (2, (8.469e-5, 1.0664), (9.977e-5, 0.9490), 0.003),
        (3.5, (1.155e-4, 1.4189), (2.346e-4, 1.1387), 0.011),
        (28, (0.2051, 0.9679), (0.1964, 0.9277), 4.62),
        (39, (0.4215, 0.8743), (0.4058, 0.8486), 7.03),
        (60, (0.8606, 0.7656), (0.8515, 0.7486), 10.12),
        (73, (1.0764, 0.7268), (1.0711, 0.7150), 11.17),
    ],
)
def test_rain(frequency_ghz, horizontal, vertical, at_25_mm):
    assert atmosphere.rain_coefficients(frequency_ghz, 0, 0) == pytest.approx(horizontal, rel=5e-4)
    assert atmosphere.rain_coefficients(frequency_ghz, 0, 90) == pytest.approx(vertical, rel=5e-4)
    found = atmosphere.rain_db_per_km(frequency_ghz, 25, 0, 0)
    assert found == pytest.approx(at_25_mm, rel=1e-3, abs=5e-4)
    overhead_k, _ = atmosphere.rain_coefficients(frequency_ghz, 90, 0)
    assert overhead_k == pytest.approx((horizontal[0] + vertical[0]) / 2, rel=5e-4)


def test_fresnel_radius_and_earth_bulge():
    radii_m = [fresnel_radius_m(250, 250, units.wavelength_m(f)) for f in (3.5, 28, 60)]
    assert radii_m == pytest.approx([3.27, 1.16, 0.79], abs=0.005)
    assert round(EARTH_RADIUS_M / 1000) == 8495
    assert [earth_bulge_m(d, d) for d in (500, 2500, 5000)] == pytest.approx(
        [0.015, 0.37, 1.47], rel=0.02
    )


def test_knife_edge():
    found_db = propagation.knife_edge_loss_db(np.array([-np.inf, -0.85, 0, 1, 2.4]))
    assert found_db == pytest.approx([0, 0, 6.03, 13.93, 20.54], abs=0.005)
    v = np.linspace(-0.7, 10, 200)
    s, c = fresnel_integrals(v)
    exact_db = -20 * np.log10(np.hypot(1 - c - s, c - s) / 2)
    assert propagation.knife_edge_loss_db(v) == pytest.approx(exact_db, abs=0.13)


@pytest.mark.parametrize(("frequency_ghz", "loss_db"), [(3.5, (6.4, 18.9)), (28, (11.6, 34.2))])
def test_weissberger(frequency_ghz, loss_db):
    assert propagation.foliage_loss_db(np.array([10, 50]), frequency_ghz) == pytest.approx(
        loss_db, abs=0.05
    )
