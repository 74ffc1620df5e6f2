"""Find the fewest UAVs that reach a target."""

import math

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted, log
from geoplan.optimize.placement.fleet import MAX_UAVS
from geoplan.optimize.placement.placer import Placer
from geoplan.pipeline.stages import ACCEPT_POINTS, Chain, Outcome

# When the target cannot be met, stop at UAVs that add less than this share of what the first did.
_NEGLIGIBLE = 0.005
_MAX_TRIES = 12


def fewest_uavs(chain: Chain, target: float, cap: int | None) -> Outcome:
    """Return the smallest plan found that reaches `target`, or else the best plan and the reason.

    The greedy curve of coverage against fleet size, shifted by how the last full plan compared
    with it, predicts which size to plan next.
    """
    most = min(cap or MAX_UAVS, chain.fleet.size)
    placer = Placer(chain.task, min(max(math.ceil(1.5 * chain.task.cells), 6), most))
    goal, coverable = _goal(chain, target), placer.coverable_share()
    if chain.problem.fixed and (alone := chain.plan(placer, 0)).covered_share >= goal:
        return alone
    curve = placer.greedy_shares(most, goal + 0.05)
    if coverable < target - 1e-9:
        gains = np.diff(curve)
        least = 0 if chain.problem.demand.is_points else _NEGLIGIBLE * gains.max(initial=0)
        outcome = chain.plan(placer, max(int((gains >= least).sum()), 1))
        outcome.shortfall = (
            f"About {1 - coverable:.1%} of the demand is out of sight or range of every legal "
            "position. Lower --target, raise --ceiling or the radio's range, or widen "
            "--flight-area."
        )
        return outcome

    tried: dict[int, Outcome] = {}
    uavs: int | None = _predict(curve, goal)
    while uavs is not None:
        tried[uavs] = chain.plan(placer, uavs)
        log.info("%s: %.1f%% covered.", counted(uavs, "UAV"), 100 * tried[uavs].covered_share)
        room = min(most, placer.room(2 * uavs + 2))
        uavs = _next_size({n: o.covered_share for n, o in tried.items()}, uavs, curve, goal, room)

    if reached := [n for n, outcome in tried.items() if outcome.covered_share >= goal]:
        best = tried[min(reached)]
    else:
        best = tried[max(tried, key=lambda n: (tried[n].covered_share, -n))]
    best.shortfall = _shortfall(chain, placer, max(tried), cap, bool(reached))
    return best


def _goal(chain: Chain, target: float) -> float:
    """Add the sampling error, so that the figure on fresh points seldom falls just short."""
    if chain.problem.demand.is_points:
        return target - 1e-12
    return min(target + 2 * math.sqrt(target * (1 - target) / ACCEPT_POINTS), 1.0)


def _predict(curve: Floats, share: float) -> int:
    return max(min(int(np.searchsorted(curve, share - 1e-9)), len(curve) - 1), 1)


def _next_size(
    scores: dict[int, float], last: int, curve: Floats, goal: float, most: int
) -> int | None:
    enough = min((n for n, score in scores.items() if score >= goal), default=most + 1)
    too_few = max((n for n in scores if n < enough), default=0)
    if enough - too_few <= 1:
        return None
    if enough > most:
        by_size = [scores[n] for n in sorted(scores)]
        stalled = len(by_size) > 2 and max(by_size[-2:]) <= max(by_size[:-2])
        if stalled or len(scores) >= _MAX_TRIES:
            return None
    wanted = goal - scores[last] + curve[min(last, len(curve) - 1)]
    guess = _predict(curve, wanted)
    if wanted > curve[-1] and scores[last] < goal:
        guess = (too_few + enough) // 2 if enough <= most else math.ceil(1.25 * max(last, guess))
    elif scores[last] >= 1 - 1e-9:  # Covering everyone does not tell how much there is to spare.
        guess = (too_few + enough) // 2 if too_few else enough - 2 ** len(scores)
    return min(max(guess, too_few + 1), enough - 1)


def _shortfall(chain: Chain, placer: Placer, largest: int, cap: int | None, reached: bool) -> str:
    """Return the reason to give should the reported figure miss the target."""
    if reached:
        return "The difference is within the sampling error. Raise --target a little."
    if largest == cap:
        return f"--uavs caps the fleet at {cap}. Raise it, or lower --target."
    if largest == chain.fleet.size:
        return f"The fleet has only {counted(largest, 'UAV')}. Add more, or lower --target."
    if placer.room(largest + 1) <= largest:
        return (
            f"The legal airspace has room for only {counted(largest, 'UAV')}. Widen --flight-area."
        )
    cause = "" if chain.scenario.radio.is_geometric else ", since each also interferes"
    return (
        f"Fleets of up to {largest} were tried, and more UAVs no longer close the gap{cause}. "
        "Lower --target, or try --effort thorough."
    )
