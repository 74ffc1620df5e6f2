import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from geoplan.errors import InputError
from geoplan.optimize import pack_circles
from geoplan.optimize.placement.packing import Packer, distinct_orders

SIZES_M = np.array([392.3, 629.7, 998.0, 2234.3])
PAPER_M = np.repeat(SIZES_M, 4)


def share(radii, width, length):
    """Pack, check the packing, and return the share that it covers."""
    centers = pack_circles(radii, width, length)
    placed = np.isfinite(centers[:, 0])
    xy, r = centers[placed], np.array(radii, float)[placed, None]
    assert (np.minimum(xy, [width, length] - xy) >= r - 1e-9 * width).all()
    assert (pdist(xy) >= (r + r.T)[np.triu_indices(len(r), 1)] - 1e-9 * max(width, length)).all()
    return np.pi * (r**2).sum() / width / length


def test_the_papers_example_beats_its_71_54_percent():
    assert share(PAPER_M, 10_000, 10_000) >= 0.790


def test_all_sixteen_fit_in_eleven_kilometers():
    assert share(PAPER_M, 11_000, 11_000) == pytest.approx(0.6791, abs=1e-4)


def test_largest_first_alone_and_the_papers_selection():
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    rooms = [r + (10_000 - 2 * r) * np.hstack([ring, np.roll(ring, -1, 0)]) for r in SIZES_M]
    worth = np.pi * SIZES_M**2 / 1e8
    packer = Packer(rooms, SIZES_M, np.full(4, 4), worth, 16)
    assert packer.pack_by_rule(packer.first, False).value == pytest.approx(0.6648, abs=1e-4)
    assert worth @ [4, 4, 1, 4] == pytest.approx(0.7278, abs=1e-4)


def test_exact_fits_go_lowest_then_leftmost():
    expected = [[1, 1], [3, 1], [1, 3], [3, 3], [np.nan] * 2, [np.nan] * 2]
    np.testing.assert_allclose(pack_circles([1, 1, 1, 1, 1, 9], 4, 4), expected)
    np.testing.assert_allclose(pack_circles([1, 1], 2, 2), [[1, 1], [np.nan] * 2])
    np.testing.assert_allclose(pack_circles([1, 1, 1], 4, 3.8)[2], [2, 1 + 3**0.5])
    assert pack_circles([], 1, 1).shape == (0, 2)


def test_two_small_circles_displace_a_large_one():
    assert share([1, 0.9, 0.9], 3.6, 2) == pytest.approx(2 * np.pi * 0.81 / 7.2)


def test_hundreds_of_equal_circles_fill_the_square():
    assert share([1] * 500, 40, 40) >= np.pi / 4 - 1e-9


@given(st.lists(st.floats(0.05, 6), max_size=5), st.floats(1, 12), st.floats(1, 12))
def test_packings_are_valid_and_repeat(radii, width, length):
    share(radii, width, length)
    np.testing.assert_array_equal(*(pack_circles(radii, width, length) for _ in range(2)))


def test_every_distinct_order_comes_once():
    items = [2, 0, 1, 0, 2]
    found = [tuple(order) for order in distinct_orders(np.array(items))]
    assert found == sorted(set(itertools.permutations(items)))


@pytest.mark.parametrize(
    "radii", [[0], [-1], [np.nan], [np.inf], [[1]], [1, [2]], 1, ["1"], None, [1] * 5001]
)
def test_bad_radii_are_refused(radii):
    with pytest.raises(InputError, match="radii_m"):
        pack_circles(radii, 10, 10)


@pytest.mark.parametrize("side", [0, -1, np.nan, np.inf, "wide", None, [1, 2], True])
def test_bad_sides_are_refused(side):
    with pytest.raises(InputError, match="length_m"):
        pack_circles([1], 10, side)
