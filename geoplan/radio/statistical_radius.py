"""How far a UAV reaches on average, when line of sight is only a probability.

Outputs call this the raw radius, as Namvar and Afghah do.
"""

from collections.abc import Callable

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.city.environment import Environment, los_probability
from geoplan.radio.budget import LinkBudget, Reach

Suffices = Callable[[Floats, Floats], Bools]
"""From slant ranges and chances of line of sight to whether each link is good enough."""
_HALVINGS = 40
_MORE_LIKELY_THAN_NOT = 0.5


def best_elevation_deg(a: float, b: float, excess_los_db: float, excess_nlos_db: float) -> float:
    """Return the elevation at the edge of the widest cell (Al-Hourani and others, 2014).

    The whole range is scanned, since a high-rise city has a false maximum near the horizon.
    """
    elevation_deg = np.arange(9000) / 100
    los = los_probability(elevation_deg, a, b)
    excess_db = los * excess_los_db + (1 - los) * excess_nlos_db
    radius_db = 20 * np.log10(np.cos(np.radians(elevation_deg))) - excess_db
    return float(elevation_deg[radius_db.argmax()])


def statistical_radius_m(
    rise_m: Floats, a: float, b: float, range_m: float, suffices: Suffices
) -> Floats:
    """Return R(h): the ground distance out to which links suffice, for each height above the user.

    It is 0 where not even the link straight down does. No link is longer than `range_m`.
    """
    near_m, far_m = np.zeros(len(rise_m)), np.sqrt(np.maximum(range_m**2 - rise_m**2, 0))
    for _ in range(_HALVINGS):
        middle_m = (near_m + far_m) / 2
        los = los_probability(np.degrees(np.arctan2(rise_m, middle_m)), a, b)
        good = suffices(np.hypot(middle_m, rise_m), los)
        near_m, far_m = np.where(good, middle_m, near_m), np.where(good, far_m, middle_m)
    return near_m


def cell_radius_m(
    environment: Environment,
    budget: LinkBudget,
    power_dbm: float,
    reach: Reach,
    height_m: Floats,
    user_height_m: float,
) -> Floats:
    """Return the raw radius at each height: as far as the mean path loss is within the budget.

    Where a blocked link is lost there is no such mean. The radius then ends where a clear line
    is out of range or less likely than not.
    """

    def within_budget(distance_m: Floats, los_share: Floats) -> Bools:
        clear_db, blocked_db = (
            budget.allowed_loss_db(power_dbm, los) - budget.slant_loss_db(distance_m, los, height_m)
            for los in (True, False)
        )
        # Beyond the horizon the loss may be infinite, and 0 times that is NaN.
        blocked_share = np.maximum(1 - los_share, 1e-12)
        return np.asarray(los_share * clear_db + blocked_share * blocked_db >= 0)

    def likely_clear(_: Floats, los_share: Floats) -> Bools:
        return los_share >= _MORE_LIKELY_THAN_NOT

    suffices = within_budget if reach.nlos_m > 0 else likely_clear
    rise_m = height_m - user_height_m
    return statistical_radius_m(rise_m, environment.a, environment.b, reach.los_m, suffices)
