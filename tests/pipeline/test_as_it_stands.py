"""Saved plans, and sectors that users bring, are scored with no antenna or power changed."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal
from shapely import Point, box

import geoplan
from geoplan.export.saved import deployment_record, read_result, write_plan
from tests.builders import layer, town

pytestmark = pytest.mark.usefixtures("undrawn")

FORMAT_1 = Path(__file__).parents[1] / "export/fixtures/format-1"
CROWD = {"users": layer(shapely.points(np.random.default_rng(0).normal(0, 50, (60, 2))))}
MAST = layer([Point(-170, -170)], id=["A"], height_agl_m=[65], max_height_agl_m=[75])
FIXED = layer([Point(170, 0)], id=["roof"], height_agl_m=[70], tx_power_dbm=[25])
DRUMS = layer([Point(-60, 0), Point(60, 0), Point(0, 90)], height_agl_m=[61] * 3)
IN_BAND = {"backhaul.mode": "in-band"}
CASES = {
    "sight": {"radio": "line-of-sight", "max_range": 130, "ground_stations": MAST},
    "area": {},
    "mmwave-60": {"radio": "mmwave-60", "max_range": 120},
    "relays": {**CROWD, "ground_stations": MAST, "set": {"backhaul.max_hop_m": 190}},
    "uplink": {**CROWD, "ground_stations": MAST, "set": {"backhaul.direction": "uplink"}},
    "turns": {**CROWD, "radio": "lte-700", "set": {"sectoring.mode": "time-shared"}},
    "tethers": {**CROWD, "launch_sites": DRUMS, "tether_length": 50, "fixed_sites": FIXED},
    "in-band": {**CROWD, "radio": "nr-3.5", "ground_stations": MAST, "set": IN_BAND},
}
SETTINGS = ["uav", "azimuth_deg", "tilt_deg", "elements", "channel", "tx_power_dbm", "time_share"]


def saved(folder, **options):
    plan = geoplan.plan(**town(), uavs=2, effort="fast", **options)
    plan.save(folder)
    return plan


def assert_same_antennas(scored, plan):
    pd.testing.assert_frame_equal(scored.sectors[SETTINGS], plan.sectors[SETTINGS], atol=1.1e-3)


@pytest.mark.parametrize("case", CASES)
def test_a_saved_plan_repeats_its_summary(case, tmp_path):
    plan = saved(tmp_path / "plan", **CASES[case])
    scored = geoplan.evaluate(tmp_path / "plan")
    assert scored.summary == plan.summary
    for name in ("uavs", "sectors", "users", "backhaul"):
        if getattr(plan, name) is not None:
            assert_geodataframe_equal(getattr(scored, name), getattr(plan, name))

    # Format 1 has only the layers, with their rounding.
    result = read_result(tmp_path / "plan")
    assert deployment_record(result.deployment) == deployment_record(plan._result.deployment)
    write_plan(replace(result, deployment=None), tmp_path / "layers", overwrite=False)
    rounded = geoplan.evaluate(tmp_path / "layers")
    assert_same_antennas(rounded, plan)
    for name, tolerance in (("covered_share", 1e-3), ("sum_rate_mbps", 0.03)):
        assert (rounded.summary[name] or 0) == pytest.approx(plan.summary[name] or 0, rel=tolerance)
    stations = zip(*(each.summary.get("stations", []) for each in (rounded, plan)), strict=True)
    assert all(new == pytest.approx(old) for new, old in stations)


def test_the_released_format_is_scored_even_without_its_inputs(run, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "old")
    done = run("evaluate", "old", "-o", "scored", "--json")
    assert done.exit_code == 0, done.output
    found, old = json.loads(done.stdout), json.loads((FORMAT_1 / "summary.json").read_bytes())
    for name in ("covered_share", "served_share", "sum_rate_mbps", "total_power_w"):
        assert found[name] == pytest.approx(old[name], rel=1e-3)
    assert found["stations"][0] == pytest.approx(old["stations"][0])
    assert "its own copies stand in" in done.stderr
    again = json.loads(run("evaluate", "scored", "-o", "again", "--json").stdout)
    assert again["sum_rate_mbps"] == found["sum_rate_mbps"]


def test_options_change_the_world_and_not_the_deployment(tmp_path):
    plan = saved(tmp_path / "plan", **CROWD)
    rain = geoplan.evaluate(tmp_path / "plan", set={"radio.rain_mm_per_h": 200})
    assert_same_antennas(rain, plan)
    assert rain.summary["sum_rate_mbps"] < plan.summary["sum_rate_mbps"]
    assert (rain.summary["method"], rain.summary["upper_bound_share"]) == (None, None)

    # Another area has another frame, whose north is turned.
    wide = geoplan.evaluate(tmp_path / "plan", area=layer([box(-150, -150, 2000, 150)]))
    assert_same_antennas(wide, plan)
    assert wide.summary["sum_rate_mbps"] == pytest.approx(plan.summary["sum_rate_mbps"], rel=0.02)

    fed = geoplan.evaluate(tmp_path / "plan", ground_stations=MAST)
    assert_same_antennas(fed, plan)
    assert fed.uavs["parent"].notna().all()


def test_a_hop_that_no_longer_holds_is_not_kept(tmp_path):
    saved(tmp_path / "plan", **CASES["sight"])
    summary = geoplan.evaluate(tmp_path / "plan", set={"backhaul.max_hop_m": 10}).summary
    assert (summary["connected_uavs"], summary["covered_share"]) == (0, 0)
    assert any("routed again" in warning for warning in summary["warnings"])


def test_edits_to_a_plans_layers_count(tmp_path):
    plan = saved(tmp_path / "plan", **CROWD)
    result = read_result(tmp_path / "plan")
    result.uavs.loc[0, "height_agl_m"] -= 5
    result.sectors.loc[0, "tilt_deg"] = 3
    write_plan(result, tmp_path / "edited", overwrite=False)
    scored = geoplan.evaluate(tmp_path / "edited")
    assert scored.uavs["height_agl_m"][0] == plan.uavs["height_agl_m"][0] - 5
    assert scored.sectors["tilt_deg"][0] == 3


def test_an_input_that_changed_or_is_lost_is_named(tmp_path):
    zone = tmp_path / "zone.geojson"
    layer([box(100, 100, 120, 120)]).to_crs(4326).to_file(zone)
    saved(tmp_path / "plan", no_fly=zone, radio="line-of-sight", max_range=130)
    layer([box(100, 100, 130, 120)]).to_crs(4326).to_file(zone)
    warnings = geoplan.evaluate(tmp_path / "plan").summary["warnings"]
    assert "inputs.no_fly has changed since the plan was made." in warnings
    with pytest.raises(geoplan.InputError, match="has no sectors for this radio"):
        geoplan.evaluate(tmp_path / "plan", radio="lte-700")
    moved = zone.rename(tmp_path / "moved.geojson")
    with pytest.raises(geoplan.InputError, match="Say where it is now with --no-fly"):
        geoplan.evaluate(tmp_path / "plan")
    assert geoplan.evaluate(tmp_path / "plan", no_fly=moved).summary["uavs"] == 2


@pytest.mark.parametrize("file", ["sectors.geojson", "plan.gpkg", "sectors.csv", "sectors.shp"])
def test_a_plans_own_files_go_back_in(file, run, tmp_path):
    plan = saved(tmp_path / "plan", **CROWD)
    for name in ("csv", "shapefile"):
        plan.export(name, tmp_path / "plan" / name)
    (path,) = (tmp_path / "plan").rglob(file)
    words = ["plan/scenario.toml", "--sites", "plan/uavs.geojson", "--sectors", path]
    done = run("evaluate", *words, "-o", "scored")
    assert done.exit_code == 0, done.output
    assert "--sectors" not in done.stderr
    scored = geoplan.read_plan(tmp_path / "scored")
    assert_same_antennas(scored, plan)
    assert scored.summary["sum_rate_mbps"] == pytest.approx(plan.summary["sum_rate_mbps"], 1e-3)


# A user 100 m from the UAV, due east and 36.87° below it.
ONE_LINK = {
    "area": layer([box(-100, -100, 100, 100)]),
    "users": layer([Point(80, 0)]),
    "sites": layer([Point(0, 0)], id=["a"], height_agl_m=[61.5]),
    "set": {"radio.gas_db_per_km": 0, "allocation.method": "equal", "allocation.nakagami_m": 1000},
}
EAST = {"uav": "a", "azimuth_deg": 90, "tilt_deg": 36.87, "elements": 64, "channel": 2}
EAST["tx_power_dbm"] = 10


def test_a_typed_sector_by_hand(tmp_path):
    path = tmp_path / "sectors.csv"
    path.write_text(
        "Site;Azimuth;Downtilt;Beamwidth (deg);Channel;Power (dBm)\na;90;36,87;22,5;2;10\n"
    )
    plan = geoplan.evaluate(**ONE_LINK, sectors=path)
    assert plan.sectors[SETTINGS].to_dict("records") == [EAST | {"time_share": 1}]
    assert plan.users["sinr_db"].item() == pytest.approx(10 + 18.06 + 5 - 101.4 + 85, abs=0.05)


def test_a_site_number_may_be_written_with_a_point(tmp_path):
    pd.DataFrame([EAST | {"uav": 7.0}]).to_csv(tmp_path / "sectors.csv", index=False)
    numbered = ONE_LINK | {"sites": ONE_LINK["sites"].assign(id=[7])}
    plan = geoplan.evaluate(**numbered, sectors=tmp_path / "sectors.csv")
    assert plan.sectors[["uav", "azimuth_deg"]].to_numpy().tolist() == [[7, 90]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"uav": "b"}], "one of the sites, such as a"),
        ([{"channel": 5}], "from 1 to 4"),
        ([{"elements": 128}], "from 1 to 64"),
        ([{"tilt_deg": 120}], "between -90 and 90"),
        ([{"tx_power_dbm": None}], "gives no tx_power_dbm"),
        ([{}, {"azimuth_deg": None}], "Give it for every sector"),
        ([{}] * 9, "at most 8 sectors"),
        ([{"time_share": 0.7}] * 2, "add up to 1 at most"),
    ],
)
def test_sectors_that_cannot_be_are_refused(rows, message):
    with pytest.raises(geoplan.InputError, match=message):
        geoplan.evaluate(**ONE_LINK, sectors=pd.DataFrame([EAST | row for row in rows]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"tx_power_dbm": 34}, "more than its max_tx_power_dbm"),
        ({"tx_power_dbm": 40}, "over radio.max_eirp_dbm"),
        ({"beamwidth_deg": 60}, "it is 22.5°"),
    ],
)
def test_sectors_that_break_a_limit_are_scored_with_a_warning(row, message, tmp_path):
    plan = geoplan.evaluate(**ONE_LINK, sectors=pd.DataFrame([EAST | row]))
    assert any(message in warning for warning in plan.summary["warnings"])
    assert plan.sectors["tx_power_dbm"].item() == (EAST | row)["tx_power_dbm"]
    plan.save(tmp_path / "plan")
    assert_same_antennas(geoplan.evaluate(tmp_path / "plan/scenario.toml"), plan)
