"""Cells that meet never share a color."""

from unittest.mock import Mock

import numpy as np
import pytest

from geoplan.export.style import coloring, palette
from geoplan.export.style.coloring import plan_colors
from tests.export.variants import with_cells

ROW, COLUMN = np.indices((100, 200))


def touching(server):
    pairs = set()
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1)):
        padded = np.pad(server, 1)
        pairs |= set(zip(padded.flat, np.roll(padded, shift, (0, 1)).flat, strict=True))
    return {(a - 1, b - 1) for a, b in pairs if a and b and a != b}


def test_a_checkerboard_of_200_cells_keeps_to_the_eight_colors(result):
    server = ROW // 10 * 20 + COLUMN // 10 + 1
    colors = plan_colors(with_cells(result, server))
    assert set(colors) == set(palette.UAVS)
    assert all(colors[a] != colors[b] for a, b in touching(server))


@pytest.mark.parametrize("count", [9, 30])
def test_shreds_that_all_touch_get_a_color_each(result, count):
    server = np.random.default_rng(0).integers(0, count + 1, ROW.shape)
    assert len(touching(server)) == count * (count - 1)
    assert len(set(plan_colors(with_cells(result, server)))) == count


def test_cells_that_face_each_other_across_buildings_differ(result):
    server = np.random.default_rng(0).integers(1, 13, ROW.shape).astype(float)
    server[(ROW % 3 > 0) | (COLUMN % 3 > 0)] = np.nan
    assert len(set(plan_colors(with_cells(result, server)))) == 12


def test_a_plan_is_colored_once_however_many_outputs_ask(result, monkeypatch):
    many, meeting = with_cells(result, 1 + COLUMN // 10), Mock(wraps=coloring._meeting)
    monkeypatch.setattr(coloring, "_meeting", meeting)
    assert list(coloring.colors_by_id(many).values()) == plan_colors(many)
    assert meeting.call_count == 1
    assert len(plan_colors(with_cells(result, 1 + COLUMN // 20))) == 10
