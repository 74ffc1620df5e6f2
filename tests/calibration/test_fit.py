"""Known parameters are recovered, errors are honest, and too little data is refused."""

import json

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan import InputError
from tests.calibration.surveys import (
    as_received,
    bearings_deg,
    blocks,
    drive_test,
    flight,
    patches_db,
)


def fitted(scene, table, check=None, **options):
    return geoplan.calibrate(scene, table, check, **options).summary


def warns(summary, words):
    return any(words in warning for warning in summary["warnings"])


@pytest.mark.parametrize("model", ["free-space", "mmwave-28", "uma"])
def test_level_step_and_spreads_are_recovered_from_any_model(scene, model):
    found = fitted(scene, drive_test(scene), propagation=model)
    fit = found["parameters"]
    # A clear link of these models is within about a decibel of free space; the truth is 4 over it.
    assert fit["level_db"] == pytest.approx(3.5, abs=1.5)
    assert found["blocked_step_after_db"] == pytest.approx(11, abs=0.7)
    assert (fit["spread_los_db"], fit["spread_nlos_db"]) == pytest.approx((2, 4), rel=0.15)
    assert (found["model"], found["radio"], found["level_is_measured"]) == (model, "nr-3.5", True)
    assert 2 < found["rmse_after_db"] < 4 < found["rmse_before_db"]


def test_noise_is_given_no_slope_depth_or_residuals(scene):
    found = fitted(scene, drive_test(scene))
    assert found["parameters"]["slope_db_per_decade"] == found["parameters"]["depth_db"] == 0
    assert found["residuals"] == []
    assert found["rmse_after_db"] == found["rmse_parameters_db"]
    assert warns(found, "nr-3.5 is taken")


def test_unknown_powers_leave_the_differences_and_claim_no_level(scene):
    def cells(clear_db):
        truth = {"clear_db": clear_db, "blocked_db": clear_db + 11, "slope": 9}
        one = as_received(drive_test(scene, **truth), 20, "rsrp_dbm").assign(cell="A")
        other = drive_test(scene, seed=1, mast=(100, -100), **truth)
        return pd.concat([one, as_received(other, 8, "rsrp_dbm").assign(cell="B")])

    found, dimmer = fitted(scene, cells(1)), fitted(scene, cells(13))
    assert not found["level_is_measured"]
    assert found["parameters"] == pytest.approx(dimmer["parameters"], abs=0.01)
    assert found["parameters"]["level_db"] == 0
    assert found["parameters"]["slope_db_per_decade"] == pytest.approx(9, abs=1.5)
    assert found["blocked_step_after_db"] == pytest.approx(11, abs=0.7)
    eirp_dbm = found["apparent_eirp_dbm"]
    assert eirp_dbm["A"] - eirp_dbm["B"] == pytest.approx(12, abs=0.7)


def test_sector_subcarriers_gains_and_devices_are_taken_out(scene):
    table = drive_test(scene, noise_db=(0.5, 0.5))
    off_deg = (bearings_deg(table) - 70 + 180) % 360 - 180
    device = np.where(np.arange(len(table)) % 2, "good", "poor")
    sent_dbm = 40 + 15 - 10 * np.log10(1200) - np.minimum(12 * (off_deg / 90) ** 2, 30) + 2
    heard = as_received(table, sent_dbm + np.where(device == "good", 2.5, -2.5), "rsrp_dbm")
    known = {"tx_power_dbm": 40, "tx_gain_dbi": 15, "subcarriers": 1200, "rx_gain_dbi": 2}
    found = fitted(scene, heard.assign(azimuth_deg=70, beamwidth_deg=90, device=device, **known))
    assert found["parameters"]["level_db"] == pytest.approx(4 - 1, abs=0.2)
    assert found["device_gain_db"] == pytest.approx({"good": 2.5, "poor": -2.5}, abs=0.2)
    assert found["rmse_after_db"] < 0.6


def test_a_flight_fits_the_same_whichever_end_sends(scene):
    table = flight(scene)
    turned = table.rename(columns=lambda c: {"tx_": "rx_", "rx_": "tx_"}.get(c[:3], c[:3]) + c[3:])
    down, up = (fitted(scene, each, propagation="umi") for each in (table, turned))
    assert down["parameters"] == up["parameters"]
    assert down["blocked_step_after_db"] == pytest.approx(11, abs=1)
    assert down["upper_heights_m"] == pytest.approx([30, 120], abs=1)
    # With no name and no power, a transmitter that moves is still one.
    assert len(fitted(scene, as_received(table, 20))["apparent_eirp_dbm"]) == 1


def test_residuals_help_their_own_mast_and_stay_out_of_the_spread(scene):
    table = drive_test(scene, noise_db=(1, 1))
    found = fitted(scene, table.assign(path_loss_db=table["path_loss_db"] + patches_db(table)))
    assert [each["height_agl_m"] for each in found["residuals"]] == [35]
    assert found["rmse_after_db"] < 0.7 * found["rmse_parameters_db"]
    # The pattern alone has a deviation of 3.5 dB.
    assert found["parameters"]["spread_nlos_db"] > 3


def test_errors_are_from_blocks_that_the_fit_did_not_see(scene):
    """Each place is measured twice with one error, which a split by rows would learn by heart."""
    table = drive_test(scene, 300, noise_db=(6, 6))
    assert fitted(scene, pd.concat([table, table]))["rmse_after_db"] == pytest.approx(6, rel=0.12)


def test_a_long_wait_counts_once(scene):
    table = drive_test(scene)
    wait = table.iloc[[0] * 2000].assign(path_loss_db=table["path_loss_db"][0] + 15)
    found = fitted(scene, pd.concat([table, wait]))
    assert found["parameters"]["level_db"] == pytest.approx(3, abs=0.5)
    assert found["blocked_step_after_db"] == pytest.approx(11, abs=0.7)


def test_the_check_changes_nothing_but_the_errors(scene, tmp_path):
    table = drive_test(scene)
    table["path_loss_db"] += patches_db(table)
    near = drive_test(scene, 100, seed=5)
    far = near.assign(path_loss_db=near["path_loss_db"] + 20, rx_lon=near["rx_lon"] + 0.02)
    records = []
    for check in (None, near, far):
        geoplan.calibrate(scene, table, check).save(tmp_path / "fit.json", overwrite=True)
        records.append(json.loads((tmp_path / "fit.json").read_text("utf-8")))
    errors = [record.pop("errors") for record in records]
    assert records[0] == records[1] == records[2]
    assert records[0]["residuals"]
    assert [each["points"] for each in errors] == [600, 100, 100]


def test_the_errors_of_a_check_are_those_of_its_rows(scene):
    exact = {"clear_db": 1, "blocked_db": 21.5, "noise_db": (0, 0)}
    check = drive_test(scene, 100, seed=5, **exact)
    check["path_loss_db"] += 7
    found = fitted(scene, drive_test(scene, **exact), check)
    assert [found["rmse_before_db"], found["rmse_after_db"]] == pytest.approx([7, 7], abs=0.02)


def test_a_check_says_what_it_repeats_and_cannot_predict(scene):
    table = as_received(drive_test(scene), 20).assign(cell="A")
    found = fitted(scene, table, table[:30].assign(cell=["A"] * 20 + ["Z"] * 10))
    assert found["points"] == 20
    assert warns(found, "repeats 30 links")
    assert warns(found, "did not hear elsewhere: Z")
    with pytest.raises(InputError, match="has only rows from transmitters"):
        fitted(scene, table, table[:30].assign(cell="Z"))


def of_one_kind(scene, is_clear):
    table = drive_test(scene, clear_db=4, blocked_db=104, noise_db=(1, 1))
    own = table[(table["path_loss_db"] < 140) == is_clear]
    return own.assign(path_loss_db=own["path_loss_db"] - (0 if is_clear else 80))


def test_without_blocked_links_they_keep_the_models_excess(scene):
    found = fitted(scene, of_one_kind(scene, True))
    fit = found["parameters"]
    assert (fit["blocked_db"], fit["excess_share"], fit["spread_nlos_db"]) == (0, 1, None)
    assert fit["level_db"] == pytest.approx(3, abs=0.3)
    assert warns(found, "Too few links are blocked")


def test_a_radio_that_loses_blocked_links_fits_the_clear_ones(scene):
    found = fitted(scene, drive_test(scene), radio="mmwave-60")
    assert found["measurements"] == found["clear_links"] == len(of_one_kind(scene, True))
    assert warns(found, "radio.blocked_is_lost")


def test_too_little_is_refused(scene):
    table = drive_test(scene)
    spot = np.random.default_rng(0).uniform(0, 3e-4, (3, len(table)))
    huddle = table.assign(
        rx_lon=table["tx_lon"] + spot[0] / 2,
        rx_lat=table["tx_lat"] + spot[1] / 2,
        rx_height_m=100 * spot[2] / 3e-4,
    )
    faults = {
        "30 usable links.*Measure at more places": table[:30],
        "3 usable links": pd.concat([table[:3]] * 100),
        "blocks? of 50 m.*wider area": huddle,
        "0 clear links.*in sight": of_one_kind(scene, False),
        "blocked links.*behind buildings": as_received(of_one_kind(scene, True), 20),
        "stronger than the model.*Check the powers": as_received(table, 30).assign(eirp_dbm=0),
    }
    for words, bad in faults.items():
        with pytest.raises(InputError, match=words):
            fitted(scene, bad)
    with pytest.raises(InputError, match="no path loss to calibrate"):
        fitted(scene, table, radio="line-of-sight", max_range=100)


def test_the_command(run, scene, tmp_path):
    blocks()["buildings"].to_file("b.gpkg")
    drive_test(scene).to_csv("drive.csv", index=False)
    words = "calibrate", "--buildings", "b.gpkg", "--measurements", "drive.csv", "-o"
    found = json.loads(run(*words, "fit.json", "--json").stdout)
    assert found["rmse_after_db"] < found["rmse_before_db"]
    assert found["accounts"][-1]["kept"] == 600
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert "Add --overwrite" in run(*words, "fit.json").stderr
    assert "is an input" in run(*words, "drive.csv", "--overwrite").stderr
    assert "Carries over to new UAV positions" in run(*words, "fit.json", "--overwrite").stdout


@pytest.mark.parametrize("model", ["free-space", "ray-traced"])
def test_duke(test_data, model):
    folder = test_data / "path_loss"
    found = geoplan.calibrate(
        buildings=folder / "duke_buildings.gpkg",
        measurements=folder / "duke_fit.csv",
        check=folder / "duke_check.csv",
        propagation=model,
    ).summary
    assert found["points"] == 467
    assert found["rmse_after_db"] <= 7.2
    if model == "free-space":
        assert found["rmse_before_db"] == pytest.approx(11.8, abs=0.05)
