"""The cell that a statistical environment promises one UAV of a given radio."""

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.city.environment import Environment
from geoplan.radio.budget import LinkBudget, Reach
from geoplan.radio.cell_radius import raw_radius_m

_MORE_LIKELY_THAN_NOT = 0.5


def cell_radius_m(
    environment: Environment, budget: LinkBudget, power_dbm: float, reach: Reach,
    height_m: Floats, user_height_m: float,
) -> Floats:  # fmt: skip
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
    return raw_radius_m(rise_m, environment.a, environment.b, reach.los_m, suffices)
