"""How far to trust the headline: the same deployment, scored where the assumptions are off.

Every case is scored on one small sample, as is the plan itself. The difference between the two is
added to the headline, so that the luck of the sample cancels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import SilentWarnings, counted, progress, rough_percent
from geoplan.city.demand import Sample, Stream
from geoplan.network import mishaps
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.network.scorer import Score, Scorer
from geoplan.radio.propagation import is_traced
from geoplan.results.result import SensitivityCase, SensitivityFigures
from geoplan.results.service import warn_of_models

LARGE_DROP = 0.1
"""A case that costs more of the demand than this belongs on the first screen."""
_REMEDIES = {
    "taller-buildings": "Check the buildings' heights, or fly higher or with more UAVs.",
    "drift": "Check sensitivity.drift_m and sensitivity.pointing_error_deg against your aircraft.",
    "other-model": "Plan under that model too, with --propagation, or measure on site.",
}


class _Trial(NamedTuple):
    """One case, with a deployment for each of its draws."""

    name: str
    description: str
    scorer: Scorer
    deployments: list[Deployment]


def sensitivity_of(headline: Score) -> SensitivityFigures | None:
    """Return the headline's shares in each case that applies, or None if none does."""
    problem, deployment = headline.problem, headline.deployment
    if not problem.effort.sensitivity_points:
        return None
    progress("Sensitivity")
    scorer, planned, cases = Scorer(problem, _small_sample(problem)), None, []
    for trial in _trials(scorer, deployment):
        if planned is None:
            is_whole = scorer.sample is headline.sample
            planned = headline if is_whole else scorer.score(deployment)
        cases.append(_case(trial, headline, planned))
    return {"points": len(scorer.sample), "cases": cases} if cases else None


def sensitivity_alerts(figures: SensitivityFigures | None, headline: Score) -> list[str]:
    """Return a warning for each case that costs much of the service."""
    radio = headline.problem.scenario.radio
    verb = "covered" if radio.is_geometric else "served"
    return [
        f"Only {rough_percent(case['served_share'])} would be {verb} {case['description']}, not "
        f"{rough_percent(headline.served_share)}. {_cause(case)}{_REMEDIES[case['name']]}"
        for case in (figures["cases"] if figures else [])
        if case["served_share"] < headline.served_share - LARGE_DROP
        if not (radio.calibration and case["name"] == "other-model")  # Measurements outrank it.
    ]


def _cause(case: SensitivityCase) -> str:
    lost = case["uavs_lost"]
    return f"{counted(lost, 'UAV')} would lose backhaul or hit a building. " if lost else ""


def _small_sample(problem: Problem) -> Sample:
    """Return few points, which bear the whole load. So few users are all taken as they are."""
    most, seed = problem.effort.sensitivity_points, problem.scenario.seed
    sample = problem.demand.sample(most, Stream.REPORT, seed)
    if problem.demand.is_points and len(sample) > most:
        return sample.thinned(most, Stream.SENSITIVITY.generator(seed))
    return sample


def _trials(scorer: Scorer, planned: Deployment) -> Iterator[_Trial]:
    """Yield the cases that apply. Hops that break are routed again, with the beams as they are."""
    problem, sample, city = scorer.problem, scorer.sample, scorer.problem.city
    sizes, radio = problem.scenario.sensitivity, problem.scenario.radio
    if sizes.taller_m and (len(city.buildings) or city.structures is not None):
        world = mishaps.TallerWorld(problem, sizes.taller_m)
        taller = Scorer(world.problem, world.sample(sample))
        routed = taller.access.route(world.deployment(planned))
        words = f"with buildings {sizes.taller_m:g} m taller"
        yield _Trial("taller-buildings", words, taller, [routed])
    errors = [f"{sizes.drift_m:g} m of drift"] if sizes.drift_m else []
    if sizes.pointing_error_deg and planned.sectors is not None:
        errors.append(f"{sizes.pointing_error_deg:g}° of pointing error")
    if errors and len(planned.xyz) > problem.fixed_count:
        draws = list(mishaps.drifted(problem, planned))
        if problem.stations is not None:  # Only hops can break: a cable holds on to its UAV.
            scorer = Scorer(mishaps.allowing_drift(problem, planned, draws), sample)
            draws = [scorer.access.route(each) for each in draws]
        yield _Trial("drift", f"with {' and '.join(errors)}", scorer, draws)
    if sizes.other_model and not radio.is_geometric:
        other, words = _other_model(problem, len(planned.xyz))
        words += " without the calibration" if radio.calibration else ""
        scorer = Scorer(other, sample)
        yield _Trial("other-model", words, scorer, [scorer.access.route(planned)])


def _other_model(problem: Problem, uavs: int) -> tuple[Problem, str]:
    """Return the problem under the other model, and what to call that."""
    other = mishaps.under_other_model(problem)
    if is_traced(problem.scenario.radio):
        return other, f"under the {other.scenario.radio.path_loss} formula"
    if uavs > problem.effort.sensitivity_traced_uavs:
        return other.cheap, "under an estimate of ray tracing"
    return other, "under ray tracing"


def _case(trial: _Trial, headline: Score, planned: Score) -> SensitivityCase:
    scores, caveats = [trial.scorer.score(each) for each in trial.deployments], SilentWarnings()
    if trial.name == "other-model":
        warn_of_models(scores[0], caveats)
    shares = np.array([_shares(score) for score in scores])
    paired = np.clip(_shares(headline) + (shares - _shares(planned)), 0, 1)
    # Where all service is gone, so is that of the people whom the sample missed.
    paired[(shares == 0) & (_shares(planned) > 0)] = 0
    served, covered = np.minimum(*paired.T), paired[:, 1]
    was_on = planned.deployment.on_air.max_range_m > 0
    return SensitivityCase(
        name=trial.name,
        description=trial.description,
        served_share=float(served.mean()),
        covered_share=float(covered.mean()),
        draws=len(served),
        worst_served_share=float(served.min()),
        uavs_lost=max(int((was_on & (d.on_air.max_range_m == 0)).sum()) for d in trial.deployments),
        caveats=[each for each in caveats if each not in headline.problem.warnings],
    )


def _shares(score: Score) -> Floats:
    return np.array([score.served_share, score.covered_share])
