"""What happens in a link's own vertical plane: the direct path, the ground bounce, and shadow."""

import math

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.sight import World, clear_altitude
from geoplan.city.rays.surfaces import ground_at, rise_over_ground
from geoplan.radio.tracing import facades as f
from geoplan.radio.tracing.facades import Point
from geoplan.radio.tracing.medium import Medium, coefficients, reflectance
from geoplan.radio.tracing.tally import DIRECT, GROUND, Tally, add_way, heading, put

_SLOPE_OVER_M = 1.0


@kernel
def add_direct(
    world: World, medium: Medium, tx: Point, xyz: Floats, clear: Bools, tally: Tally
) -> None:
    """Add the direct path of each clear link, and its bounce off the ground."""
    way = np.empty((3, 3))
    put(way, 0, tx)
    for n in range(len(xyz)):
        if not clear[n]:
            continue
        to = xyz[n, 0], xyz[n, 1], xyz[n, 2]
        put(way, 1, to)
        direct_m = max(heading(way, 0, 1)[1], 1.0)
        bounce, sine = _ground_point(world, tx, to)
        put(way, 1, bounce)
        put(way, 2, to)
        direct, ground = 1 / direct_m**2, 0.0
        if sine > 0 and f.is_clear(world, way, 3):
            length_m = max(heading(way, 0, 1)[1] + heading(way, 1, 2)[1], direct_m)
            ground = reflectance(medium.ground, sine) / length_m**2
            ground *= math.exp(-medium.air_per_m * (length_m - direct_m))
            left = _left_by_two_rays(medium, sine, direct_m, length_m)
            direct, ground = left * direct, left * ground
            add_way(tally, n, GROUND, ground, way, 3)
        put(way, 1, to)
        add_way(tally, n, DIRECT, direct, way, 2)


@leaf
def _left_by_two_rays(medium: Medium, sine: float, direct_m: float, length_m: float) -> float:
    """Return the share of two rays' power that their interference leaves.

    Nearer in, the phase between them turns too fast to matter to a mean. Once it is under a
    quarter turn it only shrinks, and the loss grows by 40 dB a decade.
    """
    phase = 2 * math.pi * (length_m - direct_m) / medium.wavelength_m
    te, tm = coefficients(medium.ground, sine)
    ratio = direct_m / length_m
    cross = (te.real + tm.real) * ratio * math.cos(min(phase, math.pi / 2))
    return 1 + min(cross, 0.0) / (1 + reflectance(medium.ground, sine) * ratio**2)


@leaf
def _ground_point(world: World, tx: Point, rx: Point) -> tuple[Point, float]:
    """Return where the ground mirrors a link, and the sine of the grazing angle; 0 if nowhere.

    The ground is taken as the plane that touches it at the last guess, starting at the lower end.
    """
    ground, step = world.ground, _SLOPE_OVER_M
    is_lower = rx[2] - ground_at(ground, rx[0], rx[1]) < tx[2] - ground_at(ground, tx[0], tx[1])
    (x, y, _), sine = rx if is_lower else tx, 0.0
    for _ in range(3 if ground.present else 1):
        z = ground_at(ground, x, y)
        east = (ground_at(ground, x - step, y) - ground_at(ground, x + step, y)) / (2 * step)
        north = (ground_at(ground, x, y - step) - ground_at(ground, x, y + step)) / (2 * step)
        up = 1 / math.sqrt(1 + east * east + north * north)
        tx_m = up * (east * (tx[0] - x) + north * (tx[1] - y) + tx[2] - z)
        rx_m = up * (east * (rx[0] - x) + north * (rx[1] - y) + rx[2] - z)
        if min(tx_m, rx_m) <= 0:
            return rx, 0.0
        ix, iy, iz = (
            rx[0] - 2 * rx_m * up * east,
            rx[1] - 2 * rx_m * up * north,
            rx[2] - 2 * rx_m * up,
        )
        share = rx_m / (tx_m + rx_m)
        x, y = ix + share * (tx[0] - ix), iy + share * (tx[1] - iy)
        sine = (tx_m + rx_m) / math.sqrt((tx[0] - ix) ** 2 + (tx[1] - iy) ** 2 + (tx[2] - iz) ** 2)
    return (x, y, ground_at(ground, x, y) + f.STANDOFF_M), sine


@kernel
def climbs_m(world: World, starts: Floats, ends: Floats) -> Floats:
    """Return how much higher each end would have to be for its start to see it."""
    out = np.empty(len(starts))
    for n in range(len(starts)):
        eye, z = (starts[n, 0], starts[n, 1], starts[n, 2]), ends[n, 2]
        out[n] = f.lowest_seen(world, eye, ends[n, 0], ends[n, 1], z, math.inf) - z
    return out


@kernel
def hidden_by(world: World, starts: Floats, ends: Floats) -> tuple[Bools, Bools]:
    """Return whether the terrain blocks each line, and whether it or a raster obstacle does."""
    terrain, raster = np.zeros((2, len(starts)), np.bool_)
    for n in range(len(starts)):
        x, y, z, end_m = starts[n, 0], starts[n, 1], starts[n, 2], ends[n, 2]
        ray, rise = (x, y, z, ends[n, 0] - x, ends[n, 1] - y), end_m - z
        if world.ground.present:
            terrain[n] = rise_over_ground(world.ground, ray, rise, rise, 0.0, 1.0) > rise
        raster[n] = terrain[n] or clear_altitude(world, ray, rise, end_m, end_m, 1.0, 0.0) > end_m
    return terrain, raster
