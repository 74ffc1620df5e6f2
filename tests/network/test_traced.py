"""The ray tracer behind a scene, a plan and a link."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from shapely import box, points

import geoplan
from geoplan.city.demand import Sample, Stream
from geoplan.city.frame import LONLAT, project
from geoplan.city.point_bitsets import PackedPoints
from geoplan.network.channel import Receivers
from geoplan.network.scorer import Scorer
from tests.builders import city, grid, layer, lonlat, random_blocks, town, write_raster
from tests.network.builders import problem_of
from tests.network.test_scorer import assert_same, drawn_fleet
from tests.sizes import resize

SAMPLE = Path(__file__).parents[2] / "data/north_beach"
PRESETS = {0.7: "lte-700", 3.5: "nr-3.5", 28.0: "mmwave-28"}
TRACED = {"propagation": "ray-traced"}


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    resize(monkeypatch, accept_points=2000, report_points=3000, map_pixels=2000, iab_users=500)


def assert_near_sionna(scene, table, most_db):
    for (frequency_ghz, links), blocked_db in zip(
        table.groupby("frequency_ghz"), most_db, strict=True
    ):
        ends = []
        for end in ("tx", "rx"):
            xy = project(links[[f"{end}_lon", f"{end}_lat"]].to_numpy(), LONLAT, scene.crs)
            ends.append(
                np.column_stack([xy, scene.ground_elevation(xy) + links[f"{end}_height_m"]])
            )
        cap_db = 82.45 + 20 * np.log10(np.linalg.norm(ends[0] - ends[1], axis=1) * frequency_ghz)
        power = (10 ** (-links[["loss_db", "diffuse_db"]] / 10)).sum(axis=1).clip(1e-99)
        found_db = scene.path_loss_db(*ends, radio=PRESETS[frequency_ghz], **TRACED)
        error_db = np.minimum(found_db, cap_db) - np.minimum(-10 * np.log10(power), cap_db)
        blocked, clear = (error_db[links["clear"] == each] for each in (0, 1))
        assert np.sqrt((blocked**2).mean()) < blocked_db
        assert abs(blocked.mean()) < 2
        assert np.sqrt((clear**2).mean()) < 1


def test_north_beach_agrees_with_sionna():
    scene = geoplan.read_scene(
        SAMPLE / "buildings.gpkg", dtm=SAMPLE / "dtm.tif", area=SAMPLE / "area.geojson"
    )
    table = pd.read_csv(Path(__file__).parent / "data/north_beach_sionna.csv")
    assert_near_sionna(scene, table, (3.5, 3.5, 3.5))


def test_midtown_agrees_with_sionna(test_data):
    folder = test_data / "cities/midtown"
    scene = geoplan.read_scene(folder / "buildings.gpkg", area=folder / "area.geojson")
    assert_near_sionna(scene, pd.read_csv(test_data / "path_loss/midtown.csv"), (4.2, 4.2, 4.2))


@pytest.fixture(scope="module")
def scene():
    return geoplan.read_scene(**town())


def spots(scene, count, height_m, seed):
    xy = np.random.default_rng(seed).uniform(-150, 150, (count, 2)) + scene.area.centroid.coords[0]
    return np.column_stack([xy, np.full(count, height_m)])


def test_a_scene_gives_a_formulas_loss(scene):
    uav, users = spots(scene, 1, 100, 0), spots(scene, 50, 61, 1)
    expected_db = 32.45 + 20 * np.log10(2.6 * np.linalg.norm(users - uav, axis=1)) + 1
    own = {"radio.frequency_ghz": 2.6, "radio.gas_db_per_km": 0}
    assert scene.path_loss_db(uav, users, radio="nr-3.5", set=own) == pytest.approx(
        expected_db, abs=0.01
    )
    assert np.isinf(scene.path_loss_db(uav, spots(scene, 50, 1.5, 1), radio="mmwave-60")).any()
    assert scene.path_loss_db(uav, np.empty((0, 3)), **TRACED).shape == (0,)


@pytest.mark.parametrize("height_m", [1.5, 70])
def test_a_scenes_loss_is_the_same_both_ways(scene, height_m):
    a, b = spots(scene, 20, 70, 0), spots(scene, 20, height_m, 1)
    there, back = scene.path_loss_db(a, b, **TRACED), scene.path_loss_db(b, a, **TRACED)
    assert there.tolist() == back.tolist()
    assert np.isfinite(there).all()


@pytest.mark.parametrize(
    ("count", "height_m", "options", "words"),
    [
        (3, 1.5, {}, "uavs has 2 points and users has 3"),
        (2, -4, {}, "Pair 0 has an end under the ground"),
        (2, 1.5, {"default_height": 9}, "Give them to read_scene"),
        (2, 1.5, {"radio": "line-of-sight", "max_range": 9}, "has no path loss"),
        (2, 1.5, {"propagation": "rays"}, "ray-traced"),
    ],
)
def test_a_scene_refuses_what_has_no_loss(scene, count, height_m, options, words):
    with pytest.raises(geoplan.InputError, match=words):
        scene.path_loss_db(spots(scene, 2, 80, 0), spots(scene, count, height_m, 1), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"set": {"radio.wall_material": "glass"}}, "Links ignore radio.wall_material"),
        ({"set": {"radio.blocked_is_lost": True}, **TRACED}, "ignores radio.blocked_is_lost"),
        ({"radio": "mmwave-60", **TRACED}, "every path the user's 22.5 dBi"),
    ],
)
def test_what_a_model_cannot_use_is_said(scene, caplog, options, words):
    scene.path_loss_db(spots(scene, 1, 80, 0), spots(scene, 1, 1.5, 1), **options)
    assert words in caplog.text


def test_raster_buildings_are_said_to_reflect_nothing(tmp_path, caplog):
    heights = write_raster(tmp_path / "h.tif", grid(lambda x, y: 20.0 * (abs(x) < 20)))
    scene = geoplan.read_scene(building_heights=heights, area=layer([box(-99, -99, 99, 99)]))
    scene.path_loss_db(spots(scene, 1, 80, 0), spots(scene, 1, 30, 1), **TRACED)
    assert "have no walls to trace" in caplog.text


TOWN = city(random_blocks(5))


@pytest.mark.parametrize("material", ["concrete", "metal"])
def test_pruning_leaves_out_only_links_that_lose_too_much(material):
    radio = {"preset": "nr-3.5", "path_loss": "ray-traced", "wall_material": material}
    channel, uav = problem_of(TOWN, radio=radio).channel, np.array([0.0, 0, 70])
    xy = np.random.default_rng(0).normal(0, 400, (5000, 2))
    packed = PackedPoints(Sample.on_ground(TOWN, xy, 1.5))
    every = channel.paths(uav, packed.sample.xyz)
    for most_db in (80, 95, 120):
        kept, paths = channel.paths_from(uav, Receivers(TOWN, packed, 1), most_db)
        assert kept.tolist() == np.flatnonzero(every.loss_db <= most_db).tolist() != []
        assert paths.loss_db == pytest.approx(every.loss_db[kept], abs=1e-9)
        assert paths.distance_m.max() <= channel.range_m(most_db)


def test_a_move_scores_as_a_fresh_deployment_does():
    problem = problem_of(TOWN, radio={"preset": "mmwave-28", "path_loss": "ray-traced"})
    sample = problem.demand.sample(3000, Stream.ACCEPT, 0)
    scorer, fleet = Scorer(problem, sample), drawn_fleet(problem, np.random.default_rng(0))
    moved = scorer.try_move(scorer.score(fleet), 1, np.array([20.0, 30, 90]))
    assert_same(moved, Scorer(replace(problem), sample).score(moved.deployment))


def test_a_beam_that_points_at_a_wall_serves_behind_a_tower():
    blocks = layer([box(-5, -15, 5, 15), box(-200, 60, 200, 80)], height=[100.0, 100.0])
    given = {
        "buildings": blocks,
        "users": layer(points([(80, 0)])),
        "sites": layer(points([(-80, 0)]), id=["a"], height_agl_m=[31.5]),
    }

    def sinr_db(azimuth_deg):
        beam = {
            "uav": "a",
            "azimuth_deg": azimuth_deg,
            "tilt_deg": 8.5,
            "elements": 64,
            "channel": 1,
        }
        sectors = pd.DataFrame([beam | {"tx_power_dbm": 27}])
        return geoplan.evaluate(**given, sectors=sectors, effort="fast", **TRACED).users["sinr_db"][
            0
        ]

    assert sinr_db(math.degrees(math.atan2(160, 120))) > sinr_db(90) + 10


@pytest.mark.parametrize("radio", ["mmwave-28", "mmwave-60", "nr-3.5", "lte-700"])
def test_a_plan_with_backhaul_reports_what_the_tracer_gives(scene, radio, tmp_path, undrawn):
    mast = layer(points([(-140, -140)]), height_agl_m=[65.0])
    plan = geoplan.plan(scene, uavs=2, radio=radio, ground_stations=mast, effort="fast", **TRACED)
    assert plan.summary["upper_bound_share"] is None
    assert plan.summary["served_share"] > 0.2
    plan.save(tmp_path / "plan")
    again = geoplan.evaluate(tmp_path / "plan").summary
    assert again["served_share"] == pytest.approx(plan.summary["served_share"], abs=1e-3)
    formula = geoplan.evaluate(tmp_path / "plan", propagation="free-space").summary
    assert formula["rate_geomean_mbps"] != again["rate_geomean_mbps"]


def test_an_in_band_plan_for_a_crowd_is_the_same_on_any_number_of_threads(scene, monkeypatch):
    crowd = layer(points(np.random.default_rng(0).uniform(-150, 150, (60, 2))))
    mast = layer(points([(-140, -140)]), height_agl_m=[65.0])
    given = {"users": crowd, "ground_stations": mast, "radio": "nr-3.5", "effort": "fast", **TRACED}
    plans = []
    for threads in (1, 2):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        plans.append(geoplan.plan(scene, uavs=2, set={"backhaul.mode": "in-band"}, **given))
    assert plans[0].summary["served_share"] > 0.2
    assert plans[0].users.equals(plans[1].users)


def test_a_link_lists_and_draws_its_paths(run, tmp_path):
    layer([box(-5, -15, 5, 15), box(-200, 60, 200, 80)], height=[100.0, 100.0]).to_file("b.gpkg")
    ends = ["{:.10f},{:.10f},{}".format(*lonlat(x, 0), z) for x, z in ((80, 1.5), (-80, 31.5))]
    words = "link", "--buildings", "b.gpkg", "--from", ends[0], "--to", ends[1]
    found = json.loads(run(*words, "--propagation", "ray-traced", "-o", "l.png", "--json").stdout)
    first, paths = found["paths"][0], pd.DataFrame(found["paths"])
    assert (first["kind"], first["length_m"]) == ("one wall", pytest.approx(202.24, abs=0.01))
    assert first["azimuth_deg"] == pytest.approx(53.13, abs=0.01)
    assert first["points"][1] == pytest.approx([*lonlat(0, 60), 16.5], rel=1e-7)
    total_db = -10 * np.log10((10 ** (-paths["loss_db"] / 10)).sum())
    assert total_db == pytest.approx(found["budget"]["path_loss_db"], abs=1e-6)
    assert (tmp_path / "l.png").read_bytes().startswith(b"\x89PNG")
    assert "one wall" in run(*words, "--propagation", "ray-traced").stdout
    assert [run(*words, "-o", name).exit_code for name in ("l.png", "l.pdf", "m.png")] == [2, 2, 0]
