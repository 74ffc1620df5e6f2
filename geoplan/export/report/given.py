"""What the user supplied, on which the report's wording depends."""

from geoplan.results.result import Result


def supplied(result: Result, name: str) -> bool:
    """Return whether an input was given, as a file or in memory."""
    return bool(getattr(result.scenario.inputs, name)) or name in result.attached


def is_evaluation(result: Result) -> bool:
    """Return whether the positions are the user's own, so that no method chose them."""
    return result.summary.get("method", "") is None


def demand(result: Result) -> str:
    """Return what shares are shares of."""
    if result.users is not None:
        return "the users"
    return "the demand" if supplied(result, "users") else "the outdoor ground"
