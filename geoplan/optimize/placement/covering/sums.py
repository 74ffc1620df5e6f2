"""Linear algebra on a matrix's bit sets, without ever unpacking the whole matrix."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.point_bitsets import WORD
from geoplan.optimize.placement.covering.matrix import CoverageMatrix

# A word is read four bits at a time, through a lookup of the 16 subsets of those four points.
_NIBBLES = WORD // 4
_SETS_PER_CALL = 4096


def set_sums(matrix: CoverageMatrix, which: Ints, values: Floats) -> Floats:
    """Return, for each of some candidates, the sum of `values` over the points that it covers."""
    lookup, sums = _subset_sums(values), np.empty(len(which))
    in_parallel(
        lambda part: _look_up(matrix, which[part], lookup, sums[part]),
        slices(len(which), _SETS_PER_CALL),
    )
    return sums


@kernel
def _subset_sums(values: Floats) -> Floats:
    lookup = np.zeros((len(values) // WORD + 1) * _NIBBLES * 16)
    for point in range(len(values)):
        base, bit = point // 4 * 16, 1 << (point % 4)
        for subset in range(bit):
            lookup[base + bit + subset] = lookup[base + subset] + values[point]
    return lookup


@kernel
def _look_up(matrix: CoverageMatrix, which: Ints, lookup: Floats, sums: Floats) -> None:
    for n in range(len(which)):
        total = 0.0
        for entry in range(matrix.start[which[n]], matrix.start[which[n] + 1]):
            bits, base = matrix.bits[entry], np.uint64(matrix.word[entry] * _NIBBLES * 16)
            part = 0.0
            for nibble in range(_NIBBLES):
                subset = (bits >> np.uint64(4 * nibble)) & np.uint64(15)
                part += lookup[base + np.uint64(16 * nibble) + subset]
            total += part
        sums[n] = total


@kernel
def point_sums(matrix: CoverageMatrix, which: Ints, values: Floats) -> Floats:
    """Return, for each point, the sum of `values` over those of some candidates that cover it."""
    lookup = np.zeros((len(matrix.weight) // WORD + 1) * _NIBBLES * 16)
    for n in range(len(which)):
        value = values[n]
        for entry in range(matrix.start[which[n]], matrix.start[which[n] + 1]):
            bits, base = matrix.bits[entry], np.uint64(matrix.word[entry] * _NIBBLES * 16)
            for nibble in range(_NIBBLES):
                subset = (bits >> np.uint64(4 * nibble)) & np.uint64(15)
                lookup[base + np.uint64(16 * nibble) + subset] += value
    sums = np.zeros(len(matrix.weight))
    for point in range(len(sums)):
        for members in range(16):
            if members >> (point % 4) & 1:
                sums[point] += lookup[point // 4 * 16 + members]
    return sums


def incidence(matrix: CoverageMatrix, which: Ints) -> csr_array:
    """Return a sparse matrix with a row for each of some candidates, and 1 at its points."""
    members = [np.empty(0, np.int64)]
    for candidate in which:
        entries = slice(matrix.start[candidate], matrix.start[candidate + 1])
        at = np.flatnonzero(np.unpackbits(matrix.bits[entries].view(np.uint8), bitorder="little"))
        members.append(matrix.word[entries][at // WORD] * WORD + at % WORD)
    points, start = np.concatenate(members), np.cumsum([len(part) for part in members])
    return csr_array((np.ones(len(points)), points, start), (len(which), len(matrix.weight)))


def with_candidates(
    matrix: CoverageMatrix, xyz: Floats, kind: Ints, covered: Sequence[Ints]
) -> CoverageMatrix:
    """Return a matrix with more candidates, given the points of each in rising order."""
    words, bits = [], []
    for points in covered:
        word, first = np.unique(points // WORD, return_index=True)
        words.append(word.astype(matrix.word.dtype))
        bits.append(np.add.reduceat(np.uint64(1) << (points % WORD).astype(np.uint64), first))
    ends = matrix.start[-1] + np.cumsum([len(word) for word in words], dtype=np.int64)
    return matrix._replace(
        xyz=np.vstack([matrix.xyz, xyz]),
        kind=np.concatenate([matrix.kind, kind]),
        start=np.concatenate([matrix.start, ends]),
        word=np.concatenate([matrix.word, *words]),
        bits=np.concatenate([matrix.bits, *bits]),
    )
