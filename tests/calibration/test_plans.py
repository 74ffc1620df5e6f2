"""A calibration in a channel, a budget and a plan."""

import json
import shutil

import numpy as np
import pytest
import shapely

import geoplan
from geoplan import InputError
from geoplan.city.demand import Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.inputs.problem import read_problem
from geoplan.inputs.sites import without_antennas
from geoplan.network.access.iab_links import IabChannel
from geoplan.network.channel import Receivers
from geoplan.network.propagation import channel_for
from geoplan.radio.budget import LinkBudget
from geoplan.settings import Radio
from geoplan.settings.calibration import Calibration
from tests.builders import city, layer
from tests.calibration.surveys import blocks, drive_test, friis_db, middle, patches_db

PARAMETERS = {
    **{"level_db": 3, "slope_db_per_decade": 10, "near_m": 50, "far_m": 500},
    **{"blocked_db": 2, "excess_share": 0.25, "most_excess_db": 21.5},
    **{"depth_db": 10, "typical_depth_m": 5, "most_depth_m": 20},
    **{"spread_los_db": 2.5, "spread_nlos_db": 9},
}
FAST = {"radio": "nr-3.5", "effort": "fast", "uavs": 2}


def record(model="free-space", **parameters):
    errors = {"rmse_before_db": 11.8, "rmse_parameters_db": 7.6, "rmse_after_db": 6.4}
    return {
        **{"geoplan_calibration": 1, "model": model, "model_settings": {}, "frequency_ghz": 3.5},
        **{"lon": 10, "lat": 50, "upper_heights_m": [30, 120], "lower_heights_m": [1.5, 1.5]},
        **{"measurements": 600, "level_is_measured": True, "parameters": PARAMETERS | parameters},
        "errors": {"held_out": "blocks", "points": 600, **errors},
    }


def radio_of(model="free-space", settings=None, **parameters):
    radio = Radio(preset="nr-3.5", path_loss=model, **{"gas_db_per_km": 0, **(settings or {})})
    return radio.with_calibration(Calibration(**record(model, **parameters)))


def problem_of(scene, **options):
    request = scene._request.updated(options)
    return read_problem(request.scenario, request.sources)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="fit.json"):
        (tmp_path / name).write_text(json.dumps(content), "utf-8")
        return tmp_path / name

    return save


def test_losses_by_hand():
    town = city([(shapely.box(90, -10, 100, 10), 25)])
    rx = np.array([[0, 20, 10], [0, 200, 10], [0, 1900, 10], [200, 0, 10]], float)
    paths = channel_for(town, radio_of()).paths(np.array([0, 0, 10.0]), rx)
    slope_db = 10 * np.log10([1, 4, 10, 4])  # It is held below 50 m and beyond 500 m.
    excess_db = [1, 1, 1, 2 + 21.5 / 4 + 10 * np.log10(1 + 15 / 5)]
    by_hand = friis_db(np.array([20, 200, 1900, 200])) + 3 + slope_db + excess_db
    assert paths.loss_db == pytest.approx(by_hand, abs=0.01)
    assert paths.spread_db.tolist() == [2.5, 2.5, 2.5, 9]


def test_no_link_beats_free_space_by_more_than_6_db():
    paths = channel_for(city(), radio_of(level_db=-30)).paths(
        np.array([0, 0, 101.0]), np.array([[0, 0, 1.0]])
    )
    assert paths.loss_db == pytest.approx(friis_db(100) - 6, abs=0.01)


def test_rain_and_building_entry_count_in_full():
    town, tx = city([(shapely.box(900, -10, 1000, 10), 25)]), np.array([0, 0, 60.0])
    rx = np.array([[950, 0, 1.5], [1100, 0, 1.5]])
    wet = {"rain_mm_per_h": 200, "gas_db_per_km": 3, "entry_loss": "high"}
    radios = radio_of(excess_share=0), radio_of(settings=wet, excess_share=0)
    dry_db, wet_db = (channel_for(town, each).paths(tx, rx).loss_db for each in radios)
    plain = [channel_for(town, each.with_calibration(None)).paths(tx, rx) for each in radios]
    assert wet_db - dry_db == pytest.approx(plain[1].loss_db - plain[0].loss_db)
    assert (wet_db - dry_db > [15, 3]).all()


@pytest.mark.parametrize("model", ["free-space", "uma", "mmwave-28", "ray-traced"])
@pytest.mark.parametrize("most_db", [78, 95, 110])
def test_pruning_and_ranges_lose_no_link(scene, model, most_db):
    problem = problem_of(scene)
    points = PackedPoints(problem.demand.sample(1500, Stream.REPORT, 0))
    kind = {"level_db": -3, "slope_db_per_decade": -3, "blocked_db": 0, "excess_share": 0.1}
    radio, tx = radio_of(model, **kind, depth_db=3), np.append(middle(scene), 40)
    channel = channel_for(problem.city, radio)
    every = channel.paths(tx, points.sample.xyz)
    point, paths = channel.paths_from(tx, Receivers(problem.city, points, 1), most_db)
    within = every.loss_db <= most_db
    assert sorted(point) == np.flatnonzero(within).tolist() != []
    assert paths.loss_db == pytest.approx(every.loss_db[point])
    assert paths.distance_m.max() <= channel.range_m(most_db)
    for los in (True, False):
        farthest_m = every.distance_m[within & (every.los == los)].max(initial=0)
        assert farthest_m <= LinkBudget(radio).range_m(most_db, los)


def test_reach_and_margins_follow():
    flat = {"slope_db_per_decade": 0, "blocked_db": 0, "excess_share": 1, "depth_db": 0}
    radio = radio_of(settings={"shadowing_los_db": 2.5}, level_db=20, **flat)
    plain, dim = LinkBudget(radio.with_calibration(None)), LinkBudget(radio)
    assert dim.reach(37).los_m == pytest.approx(plain.reach(37).los_m / 10, rel=1e-3)
    assert dim.best_reach(37).los_m == pytest.approx(plain.best_reach(37).los_m / 10, rel=1e-3)
    assert (dim.shadowing_db(True), dim.shadowing_db(False)) == (2.5, 9)


def test_residuals_apply_at_their_mast_and_nowhere_else(scene, tmp_path):
    table = drive_test(scene, noise_db=(0.5, 0.5))
    table["path_loss_db"] += patches_db(table)
    fit = geoplan.calibrate(scene, table)
    with pytest.raises(InputError, match="save"):
        problem_of(scene, radio="nr-3.5", calibration=fit)
    fit.save(tmp_path / "fit.json")
    options = {"radio": "nr-3.5", "calibration": fit}
    mast = layer([shapely.Point(0, 0)], height_agl_m=[35.0])
    alone, beside = problem_of(scene, **options), problem_of(scene, fixed_sites=mast, **options)
    rx = layer(shapely.points(table[["rx_lon", "rx_lat"]])).set_crs(4326, allow_override=True)
    rx = np.c_[rx.to_crs(scene.crs).get_coordinates(), table["rx_height_m"]]

    def losses_db(problem, height_m):
        return problem.channel.paths(np.append(middle(scene), height_m), rx).loss_db

    assert np.std(losses_db(beside, 35) - table["path_loss_db"]) < 1
    assert np.std(losses_db(alone, 35) - table["path_loss_db"]) > 2.5
    assert losses_db(beside, 40).tolist() == losses_db(alone, 40).tolist()


def test_a_plan_keeps_its_calibration_and_repeats_without_the_file(scene, saved, tmp_path):
    file = saved(record("uma", level_db=32))
    plan = geoplan.plan(scene, calibration=file, **FAST)
    assert plan.summary["calibration"]["rmse_parameters_db"] == 7.6
    assert plan.summary["optimizing_share"] <= plan.summary["upper_bound_share"]
    plan.save(tmp_path / "out")
    file.unlink()
    folder = shutil.move(tmp_path / "out", tmp_path / "moved")
    assert "fit.json fits uma to 600 measurements" in (folder / "report.html").read_text("utf-8")
    again = geoplan.evaluate(folder)
    assert again.summary == geoplan.read_plan(folder).summary
    again.save(folder, overwrite=True)
    geoplan.read_plan(folder).save(tmp_path / "copy")
    shutil.rmtree(folder)
    assert (
        geoplan.evaluate(tmp_path / "copy").summary["covered_share"]
        == plan.summary["covered_share"]
    )
    plain = geoplan.evaluate(tmp_path / "copy", drop="calibration")
    assert "calibration" not in plain.summary
    assert plain.summary["covered_share"] > plan.summary["covered_share"] + 0.05
    plain.save(tmp_path / "copy", overwrite=True)
    assert not (tmp_path / "copy/plan-calibration.json").exists()


def test_it_brings_its_model_and_refuses_another(scene, saved):
    options = {"radio": "nr-3.5", "calibration": saved(record("uma"))}
    assert problem_of(scene, **options).scenario.radio.path_loss == "uma"
    for model in ("free-space", "rma"):
        with pytest.raises(InputError, match="Give --propagation uma"):
            problem_of(scene, propagation=model, **options)
    with pytest.raises(InputError, match="no path loss to calibrate"):
        problem_of(scene, **options | {"radio": "line-of-sight", "max_range": 100})


def test_what_is_unlike_the_measurements_is_warned_of(saved):
    unlike = {
        "frequency_ghz": 0.7,
        "lon": 11,
        "upper_heights_m": [10, 10],
        "level_is_measured": False,
    }
    file = saved(record() | unlike | {"model_settings": {"excess_nlos_db": 17.0}})
    site = layer([shapely.Point(0, 0)], height_agl_m=[100.0])
    options = {"radio": "nr-3.5", "effort": "fast", **blocks()}
    told = " ".join(geoplan.evaluate(None, site, calibration=file, **options).summary["warnings"])
    for words in ("0.7 GHz, not 3.5", "10 m, not 100 m", "72 km", "unknown power", "nlos_db=17.0"):
        assert words in told
    alike = geoplan.evaluate(None, site, calibration=saved(record()), **options)
    assert "calibration" not in " ".join(alike.summary["warnings"])


def test_hops_in_band_are_not_calibrated(scene, saved):
    options = {
        "sites": layer([shapely.Point(0, 100)], height_agl_m=[80.0]),
        "ground_stations": layer([shapely.Point(0, 0)], height_agl_m=[30.0]),
        "set": {"backhaul.mode": "in-band"},
        "radio": "nr-3.5",
    }
    found = []
    for file in (None, saved(record(level_db=30))):
        problem = problem_of(scene, calibration=file, **options)
        uav, donor, user = (
            problem.sites.xyz,
            problem.stations.xyz[0],
            np.append(middle(scene) + 9, 1.5)[None],
        )
        channel = IabChannel(
            problem, donor, 0, without_antennas(problem), user, np.random.default_rng(0)
        )
        found.append((channel.hops(uav[None])[0].item(), channel.direct(user)[0].item()))
    assert found[1][0] == found[0][0]
    assert found[1][1] == pytest.approx(found[0][1] / 1000)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ([1], "is not a calibration"),
        ({"format_version": 2}, "is not a calibration"),
        (record() | {"geoplan_calibration": 2}, "Upgrade geoplan"),
        (record("okumura"), "which this geoplan lacks"),
        (record(excess_share=-1), "damaged at parameters.excess_share"),
        (record(level_db=float("nan")), "damaged at parameters.level_db"),
        (record(near_m=900), "near_m is beyond far_m"),
    ],
)
def test_a_bad_file_is_refused(scene, saved, content, words):
    with pytest.raises(InputError, match=words):
        problem_of(scene, radio="nr-3.5", calibration=saved(content))


@pytest.mark.parametrize("model", ["free-space", "ray-traced"])
def test_link_and_path_loss_db_take_it(run, scene, saved, model):
    file = saved(record(model, slope_db_per_decade=0, level_db=7))
    uav, user = (np.append(middle(scene) + xy, z) for xy, z in (((0, 0), 100), ((0, 60), 1.5)))
    plain_db = scene.path_loss_db(uav, user, radio="nr-3.5", propagation=model)
    assert scene.path_loss_db(uav, user, radio="nr-3.5", calibration=file) == pytest.approx(
        plain_db + 7
    )
    words = "link", "--from", "10,50,100", "--to", "10,50.0005,1.5", "--radio", "nr-3.5", "--json"
    plain, fitted = (
        json.loads(run(*words, *more).stdout)["budget"]
        for more in (("--propagation", model), ("--calibration", file))
    )
    assert fitted["calibration_db"] == pytest.approx(7)
    assert fitted["downlink"]["snr_db"] == pytest.approx(plain["downlink"]["snr_db"] - 7)


def test_a_calibration_of_another_model_leaves_the_presets_spread_behind(scene, saved):
    fit = saved(record("umi", spread_nlos_db=None))
    assert problem_of(scene, radio="nr-3.5", calibration=fit).budget.shadowing_db(False) == 7.82


def test_the_other_model_is_tried_without_the_calibration_and_raises_no_alarm(saved):
    # Measured at 30 dB under the formula, this link is covered. Uncalibrated, it is not.
    given = {"area": layer([shapely.box(-900, -50, 900, 50)]), "effort": "fast"}
    given |= {"buildings": layer([shapely.box(700, -40, 790, 40)], height=[60.0])}
    given |= {"users": layer([shapely.Point(800, 0)]), "radio": "nr-3.5"}
    given |= {"sites": layer([shapely.Point(-800, 0)], height_agl_m=[50.0])}
    summary = geoplan.evaluate(**given, calibration=saved(record(level_db=-30))).summary
    taller, _, other = summary["sensitivity"]["cases"]
    assert (summary["served_share"], taller["served_share"], other["served_share"]) == (1, 1, 0)
    assert other["description"].endswith("without the calibration")
    assert summary["alerts"] == []
