"""Smaller samples and searches, for tests of whole plans. The code that runs is the same."""

import pytest

from geoplan.settings.effort import EFFORTS

_FULL = dict(EFFORTS)
_SAMPLES = {
    "accept_points": 15_000,
    "report_points": 30_000,
    "failure_points": 5000,
    "sensitivity_points": 300,
    "sensitivity_traced_uavs": 0,
    "drift_pairs": 1,
    "drawn_users": 1000,
    "map_pixels": 20_000,
}
_FAST = {
    "cell_points": 800,
    "matrix_rays": 3e5,
    "moves": 1500,
    "joint_moves": 2000,
    "joint_points": 300,
    "joint_positions": 80,
    "particles": 13,
    "swarm_steps": 29,
}


def resize(patch, **sizes):
    """Change sizes of the fast effort."""
    patch.setitem(EFFORTS, "fast", EFFORTS["fast"]._replace(**sizes))


def shrink(patch):
    for level, effort in _FULL.items():
        patch.setitem(EFFORTS, level, effort._replace(**_SAMPLES))
    resize(patch, **_FAST)


def restore(patch):
    for level, effort in _FULL.items():
        patch.setitem(EFFORTS, level, effort)


def dask_setup(worker):
    """Give a worker that preloads this module the same sizes."""
    shrink(pytest.MonkeyPatch())
