"""How far to trust the headline, against plans scored in worlds that really differ."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.stats import norm
from shapely import Point, box

import geoplan
from geoplan.city.taller import taller_city
from geoplan.export.report import render_report
from geoplan.network.deployment import Sectors
from geoplan.network.mishaps import turned
from tests.builders import city, grid, layer, random_blocks, town
from tests.sizes import resize

pytestmark = pytest.mark.usefixtures("undrawn")
FIELD = {"area": layer([box(-300, -300, 300, 300)]), "effort": "fast"}
SIGHT = {**FIELD, "radio": "line-of-sight", "max_range": 250}
STATION = layer([Point(0, 170)], id=["depot"], height_agl_m=[70.0])
KINDS = {
    "mmwave-28": {},
    "mmwave-60": {"radio": "mmwave-60"},
    "lte-700": {"radio": "lte-700", "set": {"demand.active_users": 150}},
    "sight": {"radio": "line-of-sight", "max_range": 150},
    "relays": {"ground_stations": STATION},
    "in-band": {"radio": "nr-3.5", "ground_stations": STATION, "set": {"backhaul.mode": "in-band"}},
}


def cases(plan):
    return {case["name"]: case for case in plan.summary["sensitivity"]["cases"]}


def shares(figures):
    return [figures["served_share"], figures["covered_share"]]


def at(*spots, **columns):
    """Return points from rows of x, y and the height above the ground."""
    heights_m = [float(spot[2]) for spot in spots]
    return layer([Point(spot[:2]) for spot in spots], height_agl_m=heights_m, **columns)


def block(*bounds, height_m):
    return layer([box(*bounds)], height=[float(height_m)])


def raised(buildings, by_m):
    return buildings.assign(height=buildings["height"] + by_m)


def scattered(count, **columns):
    return layer(shapely.points(np.random.default_rng(5).uniform(-150, 150, (count, 2))), **columns)


def test_raised_roofs_block_as_those_of_a_city_built_so():
    def built(by_m):
        tops = grid(lambda x, y: np.where((x > 100) & (y % 40 == 0), 20.0 + by_m, np.nan))
        trees = grid(lambda x, y: np.where(x < -150, 12.0, np.nan))
        blocks = [(shape, height_m + by_m) for shape, height_m in random_blocks(3)]
        return city(blocks, terrain=grid(lambda x, y: x / 30), structures=tops, canopy=trees)

    low, high, rng = built(0), built(7), np.random.default_rng(0)
    a, b = (rng.uniform((-200, -200, z), (200, 200, 70), (4000, 3)) for z in (5, 40))
    before, taller = low.line_of_sight(a, b), taller_city(low, 7)
    assert (taller.line_of_sight(a, b) == high.line_of_sight(a, b)).all()
    assert (taller.line_of_sight(a, b[0]) == high.line_of_sight(a, b[0])).all()
    np.testing.assert_allclose(taller.elevations(a), high.elevations(a))
    np.testing.assert_allclose(taller.roof_m, high.roof_m)
    assert (before != high.line_of_sight(a, b)).mean() > 0.05
    assert (low.line_of_sight(a, b) == before).all()


@pytest.mark.parametrize("kind", KINDS)
def test_for_few_users_each_case_is_what_evaluate_finds(kind, tmp_path, monkeypatch):
    resize(monkeypatch, sensitivity_traced_uavs=2)
    given, options = town(), KINDS[kind]
    options = options | {"set": options.get("set", {}) | {"sensitivity.taller_m": 8}}
    plan = geoplan.plan(**given, users=scattered(200), uavs=2, effort="fast", **options)
    plan.save(tmp_path)
    taller = geoplan.evaluate(tmp_path, buildings=raised(given["buildings"], 8)).summary
    assert shares(cases(plan)["taller-buildings"]) == pytest.approx(shares(taller))
    if kind == "sight":
        assert taller["covered_share"] < plan.summary["covered_share"] - 0.02
        assert "other-model" not in cases(plan)
    else:
        traced = geoplan.evaluate(tmp_path, propagation="ray-traced")
        assert shares(cases(plan)["other-model"]) == pytest.approx(shares(traced.summary))
        assert shares(cases(traced)["other-model"]) == pytest.approx(shares(plan.summary))
    assert geoplan.evaluate(tmp_path).summary["sensitivity"] == plan.summary["sensitivity"]


@pytest.mark.parametrize("users", [None, scattered(6000, weight=np.arange(6000) % 3 + 1)])
def test_a_small_sample_finds_the_change_and_keeps_the_load(users, tmp_path, monkeypatch):
    resize(monkeypatch, sensitivity_points=2000, drawn_users=4000)
    given, sites = town(), at((-60, 0, 90), (70, 20, 90))
    load = {"demand.active_users": 200, "demand.required_rate_mbps": 40}
    options = {"users": users, "effort": "fast", "set": load | {"sensitivity.taller_m": 15}}
    plan = geoplan.evaluate(**given, sites=sites, **options)
    plan.save(tmp_path)
    taller = geoplan.evaluate(tmp_path, buildings=raised(given["buildings"], 15)).summary
    assert plan.summary["sensitivity"]["points"] < 2200
    assert taller["served_share"] < taller["covered_share"] - 0.03
    assert taller["covered_share"] < plan.summary["covered_share"] - 0.05
    assert shares(cases(plan)["taller-buildings"]) == pytest.approx(shares(taller), abs=0.02)


def test_an_error_that_changes_nothing_repeats_the_headline_exactly():
    far = block(280, 280, 290, 290, height_m=5)
    plan = geoplan.evaluate(**SIGHT, buildings=far, sites=at((0, 0, 100)))
    assert 0.4 < plan.summary["covered_share"] < 0.5
    assert shares(cases(plan)["taller-buildings"]) == shares(plan.summary)


def test_what_is_on_a_roof_rises_with_it():
    house, user = block(-10, -10, 10, 10, height_m=20), layer([Point(100, 0)])
    scene = {**SIGHT, "buildings": house, "users": user}
    on_roof, flown = at((9, 0, 22)), at((100, 50, 60))
    for sites in (
        {"sites": at((-280, -280, 50), id=["far"]), "fixed_sites": on_roof},
        {"sites": flown, "ground_stations": on_roof},
        {"sites": flown, "launch_sites": on_roof, "tether_length": 150},
        {"sites": flown, "users": layer([Point(0, 0)]), "set": {"demand.height_m": 21.5}},
    ):
        case = cases(geoplan.evaluate(**scene | sites))["taller-buildings"]
        assert (case["covered_share"], case["uavs_lost"]) == (1, 0), sites


@pytest.mark.parametrize("radio", [SIGHT, FIELD | {"radio": "lte-700"}])
def test_a_uav_that_a_roof_swallows_is_lost_and_that_is_an_alert(radio):
    house, user = block(-10, -10, 10, 10, height_m=20), layer([Point(100, 0)])
    plan = geoplan.evaluate(**radio, buildings=house, users=user, sites=at((9, 0, 22)))
    case = cases(plan)["taller-buildings"]
    assert (plan.summary["served_share"], case["served_share"], case["uavs_lost"]) == (1, 0, 1)
    alert = plan.summary["alerts"][0]
    assert "with buildings 3 m taller, not 100%. 1 UAV would" in alert
    assert alert in plan.summary["warnings"]


def test_a_hop_that_breaks_is_routed_again_if_it_can_be():
    # The hop to the first UAV passes 2 m over the wall. The second sees both around it.
    scene = {**SIGHT, "buildings": block(-1, -20, 1, 20, height_m=38), "max_range": 60}
    scene |= {"users": layer([Point(100, 0)]), "ground_stations": at((-100, 0, 40))}
    alone = cases(geoplan.evaluate(**scene, sites=at((100, 0, 40))))["taller-buildings"]
    assert (alone["covered_share"], alone["uavs_lost"]) == (0, 1)
    helped = geoplan.evaluate(**scene, sites=at((100, 0, 40), (0, 100, 40)))
    assert cases(helped)["taller-buildings"]["covered_share"] == 1


def test_drift_has_the_deviation_that_is_set(monkeypatch):
    resize(monkeypatch, drift_pairs=300)
    # The user is 4 m within range, so a drift of more than one deviation loses them.
    options = {"users": layer([Point(0, 0)]), "set": {"sensitivity.drift_m": 4}}
    for spot in ((0, 0, 246), (0, 196.8, 147.6)):
        case = cases(geoplan.evaluate(**SIGHT, **options, sites=at((*spot[:2], spot[2] + 1.5))))
        assert case["drift"]["covered_share"] == pytest.approx(norm.cdf(1), abs=0.04)
        assert (case["drift"]["draws"], case["drift"]["worst_served_share"]) == (600, 0)


def test_fixed_sites_do_not_drift_and_no_cable_or_hop_is_too_short_for_it(monkeypatch):
    resize(monkeypatch, drift_pairs=4)
    scene, uav = {**SIGHT, "users": layer([Point(0, 0)])}, at((0, 0, 101))
    drum = at((0, 0, 1.1))
    for sites in (
        {"sites": at((280, 280, 50), id=["far"]), "fixed_sites": at((0, 0, 251.4))},
        {"sites": uav, "launch_sites": drum, "tether_length": 100},
        {"sites": uav, "ground_stations": drum, "set": {"backhaul.max_hop_m": 100}},
    ):
        assert cases(geoplan.evaluate(**scene, **sites))["drift"]["worst_served_share"] == 1, sites


def test_sectors_turn_with_their_airframe():
    ones = np.ones((1, 3))
    sectors = Sectors(np.array([[0.0, 90, 180]]), 30 * ones, *[ones] * 4)
    moved = turned(sectors, np.array([[-5.0, 2, 1]]))
    assert moved.azimuth_deg[0] == pytest.approx([355, 85, 175])
    assert moved.tilt_deg[0] == pytest.approx([32, 31, 28])


def test_pointing_error_costs_a_narrow_beam_its_users(monkeypatch):
    resize(monkeypatch, drift_pairs=4)

    def served(error_deg):
        sizes = {"sensitivity.drift_m": 0, "sensitivity.pointing_error_deg": error_deg}
        given = {"users": layer([Point(250, 0)]), "sites": at((-250, 0, 100)), "set": sizes}
        beam = layer([None], uav=[1], azimuth_deg=[90.0], tilt_deg=[11.0], elements=[64])
        beam = beam.assign(channel=1, tx_power_dbm=24.0)
        return cases(geoplan.evaluate(**FIELD, **given, sectors=beam))["drift"]["served_share"]

    assert served(0.5) == 1
    assert served(30) < 0.5


def test_the_other_models_limits_go_with_its_figure_and_are_not_the_plans():
    far = {"area": layer([box(-1500, -50, 1500, 50)]), "users": layer([Point(1400, 0)])}
    plan = geoplan.evaluate(**far, sites=at((-1400, 0, 100)), radio="lte-700", effort="fast")
    (caveat,) = cases(plan)["other-model"]["caveats"]
    assert "not 2,800 m" in caveat
    assert caveat in render_report(plan._result)
    assert caveat not in plan.summary["warnings"]


def test_a_large_fleet_is_not_traced_and_the_figure_says_so(monkeypatch):
    def other_model(most):
        resize(monkeypatch, sensitivity_traced_uavs=most)
        plan = geoplan.evaluate(**town(), users=scattered(200), sites=sites, effort="fast")
        return cases(plan)["other-model"]

    sites = at((-60, 0, 90), (70, 20, 90))
    traced, estimated = other_model(2), other_model(1)
    assert traced["description"] == "under ray tracing"
    assert estimated["description"] == "under an estimate of ray tracing"
    assert 0 < abs(traced["covered_share"] - estimated["covered_share"]) < 0.1


def test_cases_can_be_left_out_and_a_plan_without_any_still_draws():
    scene = {**FIELD, "users": layer([Point(0, 0)]), "sites": at((0, 0, 50))}
    plan = geoplan.evaluate(**scene)
    assert list(cases(plan)) == ["drift", "other-model"]  # There is nothing to make taller.
    assert "How far to trust" in render_report(plan._result)
    old = {key: value for key, value in plan.summary.items() if key != "sensitivity"}
    assert "How far to trust" not in render_report(replace(plan._result, summary=old))
    off = {"drift_m": 0, "pointing_error_deg": 0, "other_model": False}
    assert geoplan.evaluate(**scene, set={"sensitivity": off}).summary == old


def test_the_terminal_has_one_line_and_calls_the_interval_what_it_is(run):
    for name, frame in town().items():
        frame.to_file(f"{name}.gpkg")
    files = ["--buildings", "buildings.gpkg", "--area", "area.gpkg"]
    said = run("plan", *files, "--uavs", 1, "--effort", "fast", "-o", "out").stdout
    served, covered = shares(cases(geoplan.read_plan("out"))["taller-buildings"])
    assert f"Served / covered: {served:.1%} / {covered:.1%} with buildings 3 m taller; " in said
    assert "sampling error only" in said
