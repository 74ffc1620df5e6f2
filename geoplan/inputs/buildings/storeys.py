"""The heights that storeys give, with the roof above them and any gap below a raised part."""

from dataclasses import dataclass

import numpy as np

from geoplan._arrays import Floats

# A part that is no higher than this for each storey that it skips cannot count from the ground.
_LOWEST_SKIPPED_M = 2.2


@dataclass(frozen=True)
class Storeys:
    """What a table says of each building's storeys. NaN where it says nothing."""

    count: Floats
    """Above the ground and below the roof. To OSM, it includes those that a part skips."""
    in_roof: Floats
    skipped: Floats
    roof_m: Floats
    """The height of the roof alone."""
    underside_m: Floats
    storey_m: float

    @property
    def total(self) -> Floats:
        """The storeys above the ground, with those in the roof."""
        return np.asarray(self.count + np.nan_to_num(self.in_roof))

    @property
    def heights_m(self) -> Floats:
        """The top of the roof."""
        plain_m = self.count * self.storey_m
        own_m = np.where(self.count > self.skipped, self.count - self.skipped, self.count)
        # With no word of skipped storeys, those that reach above the underside include them.
        includes_gap = np.isnan(self.skipped) & (plain_m > self._gap_m)
        raised_m = np.maximum(plain_m, self._gap_m + own_m * self.storey_m)
        return np.asarray(np.where(includes_gap, plain_m, raised_m) + self._cap_m)

    @property
    def least_m(self) -> Floats:
        """The least height that leaves room for the gap and the roof, where there is either."""
        around_m = self._gap_m + self._cap_m
        return np.where(around_m > 0, around_m + self.storey_m, 0)

    def from_the_ground_m(self, heights_m: Floats) -> Floats:
        """Mend heights that end below their underside, or are less than their roof alone."""
        heights_m = np.where(heights_m < self.roof_m, heights_m + self.roof_m, heights_m)
        lowest_m = np.where(
            np.isnan(self.underside_m), self.skipped * _LOWEST_SKIPPED_M, self.underside_m
        )
        return np.where(heights_m <= lowest_m, heights_m + self._gap_m, heights_m)

    @property
    def _gap_m(self) -> Floats:
        by_storeys_m = np.nan_to_num(self.skipped) * self.storey_m
        return np.where(np.isnan(self.underside_m), by_storeys_m, self.underside_m)

    @property
    def _cap_m(self) -> Floats:
        return np.asarray(np.nan_to_num(np.fmax(self.roof_m, self.in_roof * self.storey_m)))
