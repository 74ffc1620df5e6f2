"""How much work each effort level stands for. All of it is counted, never timed."""

from typing import NamedTuple


class Effort(NamedTuple):
    """Sizes of the searches and samples. Those with a default seldom differ among the levels."""

    cell_points: int
    """Sample points within one UAV's reach, for the coverage matrix."""
    matrix_rays: float
    """Rays for the matrix of a one-UAV plan. It grows with the fleet's size to the power 3/4."""
    chains: int
    """Independent annealing runs."""
    moves: int
    """Annealing moves for each UAV, in each run."""
    refine_density: int
    """How many times denser the sample is for refinement off the grid."""
    rounds: int
    """Passes over the fleet when refining positions, sectors and powers."""
    joint_moves: int
    """Moves of one run of the joint search of positions, beams, channels and powers."""
    joint_points: int
    """The fewest points on which it explores."""
    joint_positions: int
    """Positions that it traces in one round."""
    particles: int
    swarm_steps: int
    program_scale: float = 1.0
    """Scales the largest integer program that is solved."""
    bound_rays: float = 0.3
    """Rays for the upper bound, as a share of the matrix's."""
    iab_spots: int = 1500
    """Spots over which in-band candidates are sought."""
    iab_users: int = 4000
    """Points that decide how long a donor's beam points each way."""
    accept_points: int = 150_000
    report_points: int = 200_000
    failure_points: int = 20_000
    """Points on which the loss of each UAV is counted."""
    sensitivity_points: int = 4000
    """Points on which a plan is scored again under errors. With none, it is not."""
    sensitivity_traced_uavs: int = 24
    """The largest fleet that is traced only for that. Each UAV takes some tenths of a second."""
    drift_pairs: int = 2
    """Draws of hover drift, each tried with its opposite."""
    drawn_users: int = 4000
    """Users of all the crowds that are drawn from an area together."""
    map_pixels: int = 3_000_000

    def for_tracing(self) -> "Effort":
        """Return this effort with smaller samples, since a traced link costs fifty plain ones."""
        most = {"accept_points": 40_000, "report_points": 60_000, "map_pixels": 300_000}
        most["drift_pairs"] = 1
        return self._replace(**{name: min(getattr(self, name), n) for name, n in most.items()})


EFFORTS = {
    "fast": Effort(1500, 1.5e6, 2, 3_000, 4, 2, 12_000, 700, 400, 14, 30, sensitivity_points=2000),
    "normal": Effort(4000, 5e6, 2, 16_000, 5, 3, 100_000, 1200, 1600, 24, 45),
    "thorough": Effort(8000, 4e7, 4, 80_000, 8, 5, 500_000, 2500, 4000, 80, 125),
}
