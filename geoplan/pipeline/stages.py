"""From a problem to a deployment: the one list of stages, and the one search for a target."""

import math
from collections.abc import Callable

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted, log, progress
from geoplan.errors import InputError
from geoplan.network.problem import Problem
from geoplan.pipeline.iab import IabPlanner
from geoplan.pipeline.planner import Planner, Run, StageResult
from geoplan.pipeline.sectored import SectoredPlanner
from geoplan.settings import Scenario

STAGES = ("placement", "altitude", "backhaul", "sectoring", "power", "allocation")
# When the target cannot be met, stop at UAVs that add less than this share of what the first did.
_NEGLIGIBLE = 0.005
_MAX_TRIES = 12


def check_task(scenario: Scenario) -> None:
    """Refuse a scenario that does not say how many UAVs to place."""
    if scenario.uavs is None and scenario.target is None and not scenario.fleet:
        raise InputError(
            "Say what to plan: --uavs N places N UAVs, and --target 90% finds the fewest that "
            "cover that share."
        )


def solve(problem: Problem) -> Run:
    """Score a deployment that is given, or run the stages on the user's sites or for the task."""
    planner = planner_for(problem)
    if problem.deployment is not None:
        return _close(planner.hold(problem.deployment), STAGES[0])
    if problem.sites is not None:
        sites = planner.fleet.brought(problem.sites.followed_by(problem.fixed))
        return run_stages(planner, planner.start(sites))
    if problem.scenario.target is not None:
        return fewest_uavs(planner, lambda uavs: run_stages(planner, planner.place(uavs)))
    return run_stages(planner, planner.place(planner.most_uavs))


def planner_for(problem: Problem) -> Planner:
    """Return the planner for the problem's kind of access."""
    if problem.scenario.backhaul.mode == "in-band":
        return IabPlanner(problem)
    return Planner(problem) if problem.scenario.radio.is_geometric else SectoredPlanner(problem)


def run_stages(planner: Planner, run: Run) -> Run:
    """Take a run from its placement through every later stage that the planner has a step for."""
    steps = planner.steps(run)
    _close(run, STAGES[0])
    for name in filter(steps.__contains__, STAGES):
        progress(name.capitalize())
        steps[name](run)
        _close(run, name)
    return run


def _close(run: Run, stage: str) -> Run:
    run.stages.append(StageResult(stage, run.deployment, run.score.value))
    return run


def fewest_uavs(planner: Planner, plan: Callable[[int], Run]) -> Run:
    """Return the smallest plan found that reaches the target, or else the best and the reason."""
    problem, most, target = planner.problem, planner.most_uavs, planner.scenario.target
    assert target is not None
    goal, curve = _goal(problem, target), None
    if planner.is_predictable:
        planner.expected_uavs = min(max(math.ceil(1.5 * planner.task.cells), 6), most)
        if problem.fixed and (alone := plan(0)).score.covered_share >= goal:
            return alone
        curve = planner.placer.greedy_shares(most, goal + 0.05)
        if (coverable := planner.placer.coverable_share()) < target - 1e-9:
            return _out_of_reach(problem, plan, curve, coverable)
    runs: dict[int, Run] = {}

    def covered_share(uavs: int) -> float:
        runs[uavs] = plan(uavs)
        log.info("%s: %.1f%% covered.", counted(uavs, "UAV"), 100 * runs[uavs].score.covered_share)
        return runs[uavs].score.covered_share

    def room(uavs: int) -> int:
        return most if curve is None else min(most, planner.placer.room(2 * uavs + 2))

    best = runs[search_sizes(covered_share, goal, curve, room)]
    if best.score.covered_share >= goal:  # The reported figure, on other points, may still miss.
        best.shortfall = "The difference is within the sampling error. Raise --target a little."
    else:
        best.shortfall = planner.shortfall(max(runs))
    return best


def search_sizes(
    share_of: Callable[[int], float], goal: float, curve: Floats | None, room: Callable[[int], int]
) -> int:
    """Return a size of fleet that reaches `goal` while one fewer does not, or else the best tried.

    `curve` has the share to expect of each size. Shifted by how the last try compared with it, it
    predicts which to try next; without it, each size is tried in turn. `room` gives the largest
    size to consider after a try.
    """
    shares: dict[int, float] = {}
    uavs: int | None = 1 if curve is None else _predict(curve, goal)
    while uavs is not None:
        shares[uavs] = share_of(uavs)
        uavs = _next_size(shares, uavs, curve, goal, room(uavs))
    return max(shares, key=lambda size: (min(shares[size], goal), -size))


def _out_of_reach(
    problem: Problem, plan: Callable[[int], Run], curve: Floats, coverable: float
) -> Run:
    gains = np.diff(curve)
    least = 0 if problem.demand.is_points else _NEGLIGIBLE * gains.max(initial=0)
    run = plan(max(int((gains >= least).sum()), 1))
    run.shortfall = (
        f"About {1 - coverable:.1%} of the demand is out of sight or range of every legal "
        "position. Lower --target, raise --ceiling or the radio's range, or widen --flight-area."
    )
    return run


def _goal(problem: Problem, target: float) -> float:
    """Add the sampling error, so that the figure on fresh points seldom falls just short."""
    if problem.demand.is_points:
        return target - 1e-12
    return min(target + 2 * math.sqrt(target * (1 - target) / problem.effort.accept_points), 1.0)


def _predict(curve: Floats, share: float) -> int:
    return max(min(int(np.searchsorted(curve, share - 1e-9)), len(curve) - 1), 1)


def _next_size(
    shares: dict[int, float], last: int, curve: Floats | None, goal: float, most: int
) -> int | None:
    enough = min((n for n, share in shares.items() if share >= goal), default=most + 1)
    too_few = max((n for n in shares if n < enough), default=0)
    if enough - too_few <= 1:
        return None
    if curve is None:
        return too_few + 1
    if enough > most:
        by_size = [shares[n] for n in sorted(shares)]
        stalled = len(by_size) > 2 and max(by_size[-2:]) <= max(by_size[:-2])
        if stalled or len(shares) >= _MAX_TRIES:
            return None
    wanted = goal - shares[last] + curve[min(last, len(curve) - 1)]
    guess = _predict(curve, wanted)
    if wanted > curve[-1] and shares[last] < goal:
        guess = (too_few + enough) // 2 if enough <= most else math.ceil(1.25 * max(last, guess))
    elif shares[last] >= 1 - 1e-9:  # Covering everyone does not tell how much there is to spare.
        guess = (too_few + enough) // 2 if too_few else enough - 2 ** len(shares)
    return min(max(guess, too_few + 1), enough - 1)
