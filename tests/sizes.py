"""Smaller samples and searches, for tests of whole plans. The code that runs is the same."""

from pkgutil import resolve_name

import pytest

from geoplan.settings.effort import EFFORTS

SIZES = {
    "pipeline.stages.ACCEPT_POINTS": 15_000,
    "results.evaluation.REPORT_POINTS": 30_000,
    "pipeline.iab.REPORT_POINTS": 30_000,
    "results.backhaul._FAILURE_POINTS": 5000,
    "network.scheduling.crowds._DRAWN_USERS": 1000,
    "results.rasters._MAX_PIXELS": 20_000,
}
_FULL = {name: resolve_name(f"geoplan.{name}") for name in SIZES}
_FAST = EFFORTS["fast"]


def shrink(patch):
    for name, size in SIZES.items():
        patch.setattr(f"geoplan.{name}", size)
    fast = _FAST._replace(cell_points=800, table_rays=3e5, moves=1500, relocations=8)
    patch.setitem(EFFORTS, "fast", fast)


def restore(patch):
    for name, size in _FULL.items():
        patch.setattr(f"geoplan.{name}", size)
    patch.setitem(EFFORTS, "fast", _FAST)


def dask_setup(worker):
    """Give a worker that preloads this module the same sizes."""
    shrink(pytest.MonkeyPatch())
