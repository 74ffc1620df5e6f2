"""The default: positions and heights searched together over fine candidates, then off the grid."""

from geoplan.network.problem import Problem
from geoplan.optimize.placement.covering.integer_program import CoverSolver
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import PlacementResult

# The share of the largest integer program that is solved in place of annealing.
_CHEAP_SHARE = 0.15


def place_by_search(problem: Problem, placer: Placer, uavs: int) -> PlacementResult:
    """Search, or start from the best choice if few or scattered users make a proof cheap."""
    best = None
    if problem.demand.is_points and placer.connectivity is None and len(placer.matrix.word):
        solver = CoverSolver(placer, uavs, _CHEAP_SHARE)
        cover = solver.over_whole_matrix()
        best = None if solver.caveats else cover
    return placer.search(uavs, best)


METHOD = PlacementMethod(place_by_search, order=1, relocates=True, in_band_swarm="objective")
