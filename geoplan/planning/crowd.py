"""The people who use the network at one moment, each joined to a sector."""

from typing import NamedTuple

from scipy import sparse

from geoplan._arrays import Bools, Floats, Ints


class Crowd(NamedTuple):
    """Covered users and the mean powers that they receive, in units of one channel's noise.

    Sectors are numbered UAV × sectors + sector, which is their place in `Sectors`' flat arrays.
    """

    people: Floats
    """How many people each user stands for; not always a whole number."""
    required_mbps: Floats
    sector: Ints
    signal: Floats
    """From the user's sector, with its power spread evenly over the channel."""
    los: Bools
    coupling: sparse.csr_array
    """(users, sectors): likewise from each sector that interferes, averaged over its turns."""
    coupling_los: Bools
    """For each entry of `coupling.data`, whether that link is in sight."""
