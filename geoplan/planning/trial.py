"""One plan reduced to a row of figures, for studies that set many side by side."""

import time
from typing import Any

from geoplan.errors import InputError
from geoplan.planning.problem import Problem
from geoplan.planning.run import solve
from geoplan.planning.summary import Report


def attempt(problem: Problem) -> dict[str, Any]:
    """Return a `trial`, or a row with only the `error` that makes the plan impossible."""
    try:
        return trial(problem)
    except InputError as error:
        return {"error": str(error)}


def trial(problem: Problem) -> dict[str, Any]:
    """Run the whole chain. `seconds` counts its stages, not reading, the bound or the report."""
    start = time.perf_counter()
    outcome = solve(problem)
    seconds = time.perf_counter() - start
    report = Report(problem, outcome)
    row = report.headline()
    low, high = row.pop("covered_share_ci95")
    return {
        **row,
        "covered_share_low": low,
        "covered_share_high": high,
        **report.bound(),
        "seconds": round(seconds, 2),
        "warnings": list(problem.warnings),
    }
