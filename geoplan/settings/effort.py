"""How much work each effort level stands for. All of it is counted, never timed."""

from typing import NamedTuple


class Effort(NamedTuple):
    """Sizes of the searches."""

    cell_points: int
    """Sample points within one UAV's reach, for the candidate table."""
    table_rays: float
    """Rays for the table of a one-UAV plan. It grows with the fleet's size to the power 3/4."""
    chains: int
    """Independent annealing runs."""
    moves: int
    """Annealing moves for each UAV, in each run."""
    refine_density: int
    """How many times denser the sample is for refinement off the grid."""
    rounds: int
    """Passes over the fleet when refining positions, sectors and powers."""
    relocations: int
    """Moves for each UAV of a small fleet, when placing under load and interference."""


EFFORTS = {
    "fast": Effort(1500, 1.5e6, 2, 3_000, 4, 2, 12),
    "normal": Effort(4000, 5e6, 2, 16_000, 5, 3, 60),
    "thorough": Effort(8000, 4e7, 4, 80_000, 8, 5, 240),
}
