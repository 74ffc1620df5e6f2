"""Places on the ground that UAVs link to or are tied to."""

from dataclasses import dataclass
from typing import Any

from geoplan._arrays import Floats


@dataclass(frozen=True, eq=False)
class Anchors:
    """Ground stations or launch sites."""

    ids: list[Any]
    xyz: Floats
    """Where each antenna or cable drum is, as given."""
    highest_m: Floats
    """The altitude to which a station's mast can rise; as given, if it cannot."""

    @property
    def raised(self) -> Floats:
        """The positions with every mast at its highest."""
        xyz = self.xyz.copy()
        xyz[:, 2] = self.highest_m
        return xyz
