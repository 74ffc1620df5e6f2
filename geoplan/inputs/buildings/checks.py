"""Signs that heights are unmarked feet, elevations, or too low for their storeys."""

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.settings.units import FOOT_M

TALLEST_M = 830.0
"""The Burj Khalifa, to its tip."""
_ENOUGH = 20
_FEET_PER_STOREY = 8.0
_LOWEST_STOREY_M = 1.5


def check_not_feet(
    subject: str, heights: Floats, storeys: Floats, areas_m2: Floats, warnings: Warnings
) -> None:
    """Refuse bare heights that cannot be meters, and warn of those that look like feet."""
    known = (heights > 0) & (heights <= TALLEST_M / FOOT_M)
    if not known.any():
        return
    remedy = "Give --height-unit ft, or --height-unit m if they are meters."
    if (top := heights[known].max()) > TALLEST_M:
        raise InputError(
            f"{subject} reaches {top:,.0f}, which in meters is above any building, so it "
            f"seems to be in feet. {remedy}"
        )
    # Halls and churches have one tall storey, so only buildings with several bear witness.
    per_storey = (heights / storeys)[known & (storeys >= 2)]
    low, median, high = np.quantile(heights[known], [0.1, 0.5, 0.9])
    if len(per_storey) and (ratio := np.median(per_storey)) >= _FEET_PER_STOREY:
        sign = f"a storey is typically {ratio:.1f} high"
        if len(per_storey) >= _ENOUGH:
            raise InputError(f"{subject} seems to be in feet: {sign}. {remedy}")
    elif len(per_storey) >= _ENOUGH or known.sum() < _ENOUGH:
        return
    elif median > 60 and low > 20:
        sign = f"half the buildings are above {median:.0f}"
    elif median > 18 and high < 2 * median and np.median(areas_m2[known]) < 150:
        sign = f"footprints the size of houses are typically {median:.0f} high"
    else:
        return
    warnings.add(f"{subject} was read as meters but looks like feet: {sign}. {remedy}")


def check_not_too_low(source: Source, heights_m: Floats, storeys: Floats) -> None:
    """Warn of heights that leave no room for the storeys stated beside them."""
    cramped = (storeys >= 3) & (heights_m < _LOWEST_STOREY_M * storeys)
    if cramped.any():
        worst = np.argmax(np.where(cramped, storeys, 0))
        source.warn(
            f"{source} has {counted(int(cramped.sum()), 'height')} too low for the storeys, such "
            f"as {heights_m[worst]:.1f} m for {storeys[worst]:g}. The heights were used: check "
            "them, and --height-unit."
        )


def check_not_elevations(
    subject: str, heights_m: Floats, ground_m: Floats, warnings: Warnings
) -> None:
    """Refuse heights that rise and fall with the ground, and warn of those that may."""
    remedy = "Give --height-reference absolute, or --height-reference ground if they are heights."
    known = heights_m > 0
    both = known & np.isfinite(ground_m)
    if not both.any():
        if known.sum() >= _ENOUGH:
            low, median = np.quantile(heights_m[known], [0.02, 0.5])
            if low > 40 and low > median / 2:
                warnings.add(
                    f"{subject} has hardly a building below {low:.0f} m, so it may hold roof "
                    f"elevations. {remedy}"
                )
        return
    roofs, ground = heights_m[both], ground_m[both]
    above = roofs - ground
    if np.median(ground) < 20 or (above > 0).mean() < 0.95 or np.median(above) > np.median(ground):
        return
    sign = f"its values lie about {np.median(above):.0f} m above the ground's elevation"
    follows_the_ground = above.std() < 0.7 * roofs.std()
    is_likely = both.sum() >= _ENOUGH and (follows_the_ground or np.median(ground) > 60)
    if is_likely or np.median(ground) > 200:
        raise InputError(f"{subject} seems to hold roof elevations: {sign}. {remedy}")
    warnings.add(f"{subject} was read as heights but may hold roof elevations: {sign}. {remedy}")
