"""Placement by integer programming: over the whole matrix if that is small, else a part of it."""

from geoplan._runtime.feedback import Warnings, counted, progress
from geoplan.optimize.placement.covering.greedy import value
from geoplan.optimize.placement.covering.integer_program import CoverSolver
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import PlacementResult


def place_exactly(placer: Placer, uavs: int, warnings: Warnings) -> PlacementResult:
    """Return the best choice of candidates, or else a good one and a warning that says why."""
    greedy, matrix = placer.greedy(uavs), placer.matrix
    if not len(matrix.word):
        return placer.placed(greedy)
    progress("Integer program")
    solver = CoverSolver(placer, uavs)
    cover = solver.over_whole_matrix() or solver.over_shortlist(greedy)
    if cover is None or value(matrix, cover) < value(matrix, greedy):
        cover = greedy
        if solver.caveats:
            solver.caveats.append("found nothing better than the greedy placement, which was kept")
    if solver.caveats:
        warnings.add(
            f"The exact method's plan for {counted(uavs, 'UAV')} is not proven best: it "
            f"{'; '.join(solver.caveats)}. See upper_bound_share for how much better one could be."
        )
    return placer.placed(cover)


METHOD = PlacementMethod(
    lambda problem, placer, uavs: place_exactly(placer, uavs, problem.warnings), order=2
)
