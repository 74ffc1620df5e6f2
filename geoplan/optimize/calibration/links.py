"""Measured links beside what a model says of them, and their division into blocks."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._arrays import Bools, Floats, Ints
from geoplan.radio.calibration import Shading

BLOCK_SIDES_M = (100.0, 50.0)
"""The smaller is for a survey with fewer than twice `FOLDS` of the larger."""
FOLDS = 5
_SAME_LINK_M = 5.0


@dataclass(frozen=True, eq=False)
class MeasuredLinks:
    """One row for each measurement. Positions have their height above the ground in place of z."""

    tx: Floats
    rx: Floats
    measured_db: Floats
    """The loss between isotropic antennas, less the EIRP where that is unknown."""
    cell: NDArray[Any]
    """The transmitter whose power is unknown, or an empty text if the power is known."""
    device: NDArray[Any]
    model_db: Floats
    distance_m: Floats
    los: Bools
    excess_db: Floats
    depth_m: Floats

    def __len__(self) -> int:
        return len(self.tx)

    def __getitem__(self, which: Bools) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))

    @property
    def shading(self) -> Shading:
        """What a calibration is told of them."""
        return Shading(self.distance_m, self.los, self.excess_db, self.depth_m)

    @property
    def distinct(self) -> Ints:
        """A number for each link, which those share whose ends are within a few meters."""
        return bins(np.hstack([self.tx, self.rx]), _SAME_LINK_M)

    @property
    def weights(self) -> Floats:
        """What each row counts for, so that a wait at a red light is one measurement."""
        labels = [pd.factorize(each)[0] for each in (self.cell, self.device)]
        same = bins(np.column_stack([self.distinct, *labels]), 1)
        return np.asarray(1 / np.bincount(same)[same])

    def blocks(self) -> tuple[Ints, float]:
        """Return each row's square of the ground, by the end that moves more, and their side."""
        for side_m in BLOCK_SIDES_M:
            block = max((bins(end[:, :2], side_m) for end in (self.rx, self.tx)), key=np.max)
            if block.max() + 1 >= 2 * FOLDS:
                break
        return block, side_m

    def folds(self) -> list[Bools]:
        """Return the rows to hold out in turn. Neighbors share their errors, so whole blocks go."""
        block, _ = self.blocks()
        fold = np.random.default_rng(0).permutation(block.max() + 1)[block] % FOLDS
        return [fold == each for each in np.unique(fold)]


def bins(points: Floats, side: float) -> Ints:
    """Return the number of each point's cell in a grid, counting only the cells that hold any."""
    table = pd.DataFrame(np.floor(points / side))
    return np.asarray(table.groupby(list(table.columns)).ngroup(), np.int64)


def rmse_db(errors_db: Floats, weights: Floats | None = None) -> float:
    """Return the root mean square of the errors that are not NaN, or NaN if none is."""
    known = ~np.isnan(errors_db)
    if not known.any():
        return np.nan
    weights = None if weights is None else weights[known]
    return float(np.sqrt(np.average(errors_db[known] ** 2, weights=weights)))
