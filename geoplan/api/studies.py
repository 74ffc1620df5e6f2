"""The work of the `compare` and `sweep` commands."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from geoplan.api.request import Request
from geoplan.errors import InputError
from geoplan.feedback import log, prefixed
from geoplan.inputs.problem import read_problem
from geoplan.inputs.scene import read_scene, reads_the_same
from geoplan.options import resolve
from geoplan.planning.run import check_task
from geoplan.planning.trial import trial

MAX_RUNS = 500
Row = dict[str, Any]


def study(
    base: Mapping[str, Any], overrides: Mapping[str, Any], varied: Mapping[str, Sequence[Any]]
) -> list[Row]:
    """Plan once for each combination of the varied settings, all under the one evaluator.

    The arguments hold flattened settings. Every combination is validated before any is run. One
    that then cannot be planned gets a row with its `error`, so that the others are not lost.
    """
    changes = [dict(zip(varied, each, strict=True)) for each in itertools.product(*varied.values())]
    if len(changes) > MAX_RUNS:
        raise InputError(f"That is {len(changes):,} plans, and the limit is {MAX_RUNS}. Vary less.")
    requests = [Request(resolve(base, {**overrides, **change})) for change in changes]
    for request in requests:
        if not request.sources.get("sites"):
            check_task(request.scenario)

    rows: list[Row] = []
    scene = read_scene(requests[0].sources)
    for number, (change, request) in enumerate(zip(changes, requests, strict=True), 1):
        label = ", ".join(f"{key} = {value}" for key, value in change.items())
        try:
            with prefixed(f"{number} of {len(changes)}: "):
                if not reads_the_same(request.sources, scene.sources):
                    scene = read_scene(request.sources)
                row = trial(read_problem(request.scenario, request.sources, scene))
            log.info("%s: %.1f%% covered.", label, 100 * row["covered_share"])
        except InputError as error:
            row = {"error": str(error)}
        settings = {key: _plain(value) for key, value in change.items()}
        rows.append({"settings": settings, "error": None, **row})
    if all(row["error"] for row in rows):
        raise InputError(rows[0]["error"])
    return rows


def _plain(value: Any) -> Any:
    return value if isinstance(value, bool | int | float | str) else str(value)
