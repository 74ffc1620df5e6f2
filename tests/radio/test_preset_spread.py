"""A preset's spread on blocked links: whose it is, where it is saved, and how true it is."""

import tomllib

import numpy as np
import pandas as pd
import pyproj
import pytest
from shapely import Point, box

import geoplan
from geoplan.api.request import Request
from geoplan.radio.budget import LinkBudget
from geoplan.settings import Radio
from tests.builders import layer

SPREAD = "radio.shadowing_nlos_db"


def spread_db(request):
    return LinkBudget(request.scenario.radio).shadowing_db(False)


@pytest.mark.parametrize(
    ("first", "then", "expected_db"),
    [
        ({}, {}, 11),
        ({}, {"propagation": "free-space"}, 11),
        ({}, {"propagation": "umi"}, 7.82),
        ({"propagation": "umi"}, {}, 7.82),
        ({"propagation": "umi"}, {"propagation": "free-space"}, 11),
        ({}, {"radio": "lte-700"}, 14),
        ({}, {"radio": "lte-700", "propagation": "umi"}, 7.82),
        ({}, {"radio": "mmwave-28"}, 8.7),
        ({"radio": "mmwave-28"}, {"radio": "nr-3.5"}, 11),
        ({}, {"propagation": "umi", "set": {SPREAD: 11}}, 11),
        ({"set": {SPREAD: 9}}, {"propagation": "umi"}, 9),
        ({"set": {SPREAD: 9}}, {"radio": "lte-700"}, 9),
        ({"propagation": "umi", "set": {SPREAD: 11}}, {"propagation": "uma"}, 11),
        ({"propagation": "umi", "set": {SPREAD: 11}}, {"radio": "lte-700"}, 11),
        ({"format_version": 1}, {}, 6),
        ({"format_version": 1}, {"radio": "lte-700"}, 6),
        ({"format_version": 1, "propagation": "umi"}, {"propagation": "free-space"}, 6),
        ({"format_version": 1, "set": {SPREAD: 11}}, {"propagation": "umi"}, 11),
    ],
)
def test_it_goes_with_the_presets_model_and_a_chosen_one_stays(first, then, expected_db):
    request = Request.of(None, {"radio": "nr-3.5", **first})
    assert spread_db(request.updated(then)) == expected_db


def saved_radio(plan, folder):
    plan.save(folder)
    return tomllib.loads((folder / "scenario.toml").read_text("utf-8"))["radio"]


@pytest.mark.usefixtures("undrawn")
def test_a_saved_plan_states_it_and_format_1_never_gains_it(tmp_path):
    site = layer([Point(0, 0)], height_agl_m=[50.0])
    given = {"area": layer([box(-50, -50, 50, 50)]), "sites": site, "radio": "nr-3.5"}
    given |= {"users": layer([Point(20, 0)]), "effort": "fast"}
    assert saved_radio(geoplan.evaluate(**given), tmp_path / "new")["shadowing_nlos_db"] == 11
    other = geoplan.evaluate(tmp_path / "new", propagation="ray-traced")
    assert "shadowing_nlos_db" not in saved_radio(other, tmp_path / "traced")

    geoplan.evaluate(**given, format_version=1).save(tmp_path / "old")
    assert "shadowing_nlos_db" not in saved_radio(
        geoplan.evaluate(tmp_path / "old"), tmp_path / "b"
    )
    assert spread_db(Request.of(tmp_path / "b" / "scenario.toml", {})) == 6


@pytest.mark.parametrize("preset", ["nr-3.5", "lte-700"])
def test_one_traced_link_in_ten_is_beyond_the_margin(test_data, preset):
    radio = Radio(preset=preset)
    names = ("north_beach", "midtown")
    links = pd.concat(pd.read_csv(test_data / "path_loss" / f"{name}.csv") for name in names)
    links = links[(links["frequency_ghz"] == radio.frequency_ghz) & (links["clear"] == 0)]
    ends = links[["tx_lon", "tx_lat", "rx_lon", "rx_lat"]].to_numpy().T
    aside_m = pyproj.Geod(ellps="WGS84").inv(*ends)[2]
    distance_m = np.hypot(aside_m, links["tx_height_m"] - links["rx_height_m"])
    mean_db = 32.45 + 20 * np.log10(distance_m * radio.frequency_ghz) + radio.excess_nlos_db
    gain = (10 ** (-links[["loss_db", "diffuse_db"]] / 10)).sum(axis=1)
    beyond = gain < 10 ** (-(mean_db + 1.2816 * radio.shadowing_nlos_db) / 10)
    assert beyond.mean() == pytest.approx(0.1, abs=0.015)
