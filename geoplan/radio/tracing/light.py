"""Where one transmitter's power goes among the walls. All of its receivers share this.

From every strip that the transmitter lights, a vertical sheet of rays is reflected and followed,
as in the vertical-plane launch of Liang and Bertoni (1998). That yields the sequences of walls
that may mirror it, which `mirrors` then checks exactly, and the power that each strip scatters.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.sight import World
from geoplan.radio.path_loss.ray_traced import TRACED_M
from geoplan.radio.tracing import facades as f
from geoplan.radio.tracing.facades import Facades, Point, Sheet
from geoplan.radio.tracing.medium import Medium, reflectance

LIT_M = TRACED_M + 300
"""Walls farther than this from a transmitter are not lit."""
BOUNCES = 3
WALL, PARENT, CHILD, SIBLING = range(4)
"""The columns of `Light.sequences`: a sequence's last wall, and its place in their tree."""
LOW, HIGH, REACH = range(3)
"""The columns of `Light.beams`: the slopes of a sequence's rays, and the longest way on the map."""
BOTTOM, TOP, RADIANCE, EAST, NORTH, UP = range(6)
"""The columns of `Light.patches`. The last three are the direction in which the light left."""
_TAIL_M = 800.0
"""How far a ray is followed after its first wall."""
# A sheet is cut into bands of elevation, over each of which its power counts as even.
_BAND_SINE = 0.15
_MOST_SHEETS = 256


class Light(NamedTuple):
    """One transmitter's light."""

    xyz: Point
    sequences: Ints
    beams: Floats
    patches: Floats
    """The lit parts of strips."""
    first_patch: Ints
    """Each strip's, or -1."""
    next_patch: Ints
    corner_from_m: Floats
    """The altitude from which each wall's corner is lit; NaN until that is first asked."""
    counts: Ints
    """How many sequences and patches there are."""


def light_from(world: World, facades: Facades, medium: Medium, xyz: Floats) -> Light:
    """Follow a transmitter's power."""
    at = float(xyz[0]), float(xyz[1]), float(xyz[2])
    size = min(len(facades.foot_m) + 64, 400_000)
    while True:
        light = Light(
            at,
            np.empty((size, 4), np.int32),
            np.empty((size, 3), np.float32),
            np.empty((4 * size, 6), np.float32),
            np.full(len(facades.foot_m), -1, np.int32),
            np.empty(4 * size, np.int32),
            np.full(len(facades.walls), np.nan, np.float32),
            np.zeros(2, np.int64),
        )
        if _launch(world, facades, medium, light):
            break
        size *= 4
    sequences, patches = light.counts
    return light._replace(
        sequences=light.sequences[:sequences].copy(),
        beams=light.beams[:sequences].copy(),
        patches=light.patches[:patches].copy(),
        next_patch=light.next_patch[:patches].copy(),
    )


@kernel
def _launch(world: World, facades: Facades, medium: Medium, light: Light) -> bool:
    """Fill in a light, and return whether it had room."""
    walls, (x, y, z), waiting = facades.walls, light.xyz, np.empty((_MOST_SHEETS, 10))
    for w in range(len(walls)):
        along_m, out_m = f.against(walls, w, x, y)
        if out_m <= f.STANDOFF_M or math.hypot(along_m, out_m) > LIT_M:
            continue
        width_m, top_m, root = f.strip_width_m(facades, w), walls[w, f.TOP], -1
        for strip in range(facades.first_strip[w], facades.first_strip[w + 1]):
            if facades.foot_m[strip] >= top_m:
                continue
            middle_m = (strip - facades.first_strip[w] + 0.5) * width_m
            px, py = f.on_wall(walls, w, middle_m, f.STANDOFF_M)
            bottom_m = f.lowest_seen(world, light.xyz, px, py, facades.foot_m[strip], top_m)
            if bottom_m >= top_m:
                continue
            if root < 0:
                root = _sequence(light, -1, w)
            way_m = math.hypot(px - x, py - y)
            sheet = x, y, (px - x) / way_m, (py - y) / way_m, 0.0, z
            first, last = sine((bottom_m - z) / way_m), sine((top_m - z) / way_m)
            bands = math.ceil((last - first) / _BAND_SINE)
            angle = width_m * out_m / way_m**2
            for band in range(bands):
                low = _slope(first + (last - first) * band / bands)
                high = _slope(first + (last - first) * (band + 1) / bands)
                _follow(
                    world, facades, medium, light, waiting, root, sheet, way_m, low, high, angle
                )
        if light.counts[0] >= len(light.sequences) or light.counts[1] >= len(light.patches):
            return False
    return True


@leaf
def sine(slope: float) -> float:
    """Return the sine of a slope's elevation."""
    return slope / math.sqrt(1 + slope * slope)


@leaf
def _slope(sine: float) -> float:
    return sine / math.sqrt(max(1 - sine * sine, 1e-18))


@leaf
def _follow(
    world: World,
    facades: Facades,
    medium: Medium,
    light: Light,
    waiting: Floats,
    root: int,
    launched: Sheet,
    t: float,
    low: float,
    high: float,
    angle: float,
) -> None:
    """Follow a sheet, `angle` radians wide, from the wall that it meets first, `t` meters away."""
    walls, z, heading, end_m = facades.walls, launched[5], launched[2:4], t + _TAIL_M
    first = light.sequences[root, WALL]
    gain = angle * _lay(facades, medium, light, first, launched, t, low, high, angle, heading)
    count = _push(waiting, 0, f.bounced(walls, first, launched, t), low, high, gain, root, 1)
    while count:
        count -= 1
        row = waiting[count]
        sheet, low, high, gain = (row[0], row[1], row[2], row[3], row[4], z), row[5], row[6], row[7]
        sequence, bounces, t, before_m = int(row[8]), int(row[9]), 0.0, row[4]
        light.beams[sequence, LOW] = min(light.beams[sequence, LOW], low)
        light.beams[sequence, HIGH] = max(light.beams[sequence, HIGH], high)
        while low < high:
            w, t, low = f.next_wall(world, facades, sheet, t, end_m - before_m, low, high)
            if w < 0:
                break
            over = (walls[w, f.TOP] - z) / (before_m + t)
            if f.facing(walls, w, sheet) > 0:
                strip = f.strip_at(facades, w, sheet[0] + t * sheet[2], sheet[1] + t * sheet[3])
                low, upto = max(low, (facades.foot_m[strip] - z) / (before_m + t)), min(over, high)
                if low < upto:
                    kept = gain * _lay(
                        facades, medium, light, w, sheet, t, low, upto, gain, heading
                    )
                    if bounces < BOUNCES:
                        turned, longer = (
                            f.bounced(walls, w, sheet, t),
                            _sequence(light, sequence, w),
                        )
                        count = _push(waiting, count, turned, low, upto, kept, longer, bounces + 1)
            low = max(low, over)
        # Above every roof a ray may still meet a receiver, such as another UAV.
        reach_m = end_m if w < 0 and high > 0 and low < high else before_m + t
        light.beams[sequence, REACH] = max(light.beams[sequence, REACH], reach_m)


@leaf
def _push(
    waiting: Floats,
    count: int,
    sheet: Sheet,
    low: float,
    high: float,
    gain: float,
    sequence: int,
    bounces: int,
) -> int:
    if count == len(waiting):
        return count
    row = waiting[count]
    row[0], row[1], row[2], row[3], row[4] = sheet[:5]
    row[5], row[6], row[7], row[8], row[9] = low, high, gain, sequence, bounces
    return count + 1


@leaf
def _lay(
    facades: Facades,
    medium: Medium,
    light: Light,
    w: int,
    sheet: Sheet,
    t: float,
    low: float,
    high: float,
    gain: float,
    heading: tuple[float, float],
) -> float:
    """Note what a wall scatters of a sheet, by Lambert's law, and return what share it reflects."""
    x, y, dx, dy, before_m, z = sheet
    way_m, up = before_m + t, sine((low + high) / 2)
    level = math.sqrt(1 - up * up)
    share = reflectance(medium.wall, level * f.facing(facades.walls, w, sheet))
    power = gain * (sine(high) - sine(low)) * math.exp(-medium.air_per_m * way_m / level)
    area_m2 = f.strip_width_m(facades, w) * (high - low) * way_m
    n = light.counts[1]
    if n < len(light.patches) and area_m2 > 0:
        strip, patch = f.strip_at(facades, w, x + t * dx, y + t * dy), light.patches[n]
        patch[BOTTOM], patch[TOP] = z + low * way_m, z + high * way_m
        patch[RADIANCE] = medium.scattered_share * share * power / (math.pi * area_m2)
        patch[EAST], patch[NORTH], patch[UP] = level * heading[0], level * heading[1], up
        light.next_patch[n], light.first_patch[strip] = light.first_patch[strip], n
        light.counts[1] += 1
    return share


@leaf
def _sequence(light: Light, parent: int, w: int) -> int:
    """Return the sequence that goes on from another, or from -1, to a wall; add it if it is new."""
    tree = light.sequences
    eldest = tree[parent, CHILD] if parent >= 0 else -1
    n = eldest
    while n >= 0:
        if tree[n, WALL] == w:
            return int(n)
        n = tree[n, SIBLING]
    if light.counts[0] == len(tree):  # The launch will start again, with more room.
        return 0
    n = light.counts[0]
    tree[n, WALL], tree[n, PARENT], tree[n, CHILD], tree[n, SIBLING] = w, parent, -1, eldest
    light.beams[n, LOW], light.beams[n, HIGH], light.beams[n, REACH] = math.inf, -math.inf, 0.0
    if parent >= 0:
        tree[parent, CHILD] = n
    light.counts[0] += 1
    return int(n)
