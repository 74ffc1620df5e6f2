"""Values and plans in words. What is missing becomes None, and its row is left out."""

import re
from typing import Any

import pandas as pd

from geoplan.results.result import Result

NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""XML cannot hold these even as references, and one of them would spoil a whole file."""


def text(value: Any) -> str | None:
    """Write a name or an id. A whole number that pandas made a float loses its ``.0``."""
    if pd.isna(value) or value == "":
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def number(value: Any, unit: str = "", decimals: int = 1) -> str | None:
    """Write a quantity with its unit: ``1,250.0 m``, ``35°``."""
    if pd.isna(value):
        return None
    return f"{value:z,.{decimals}f}{'' if unit in ('', '°', '%') else ' '}{unit}"


def percent(share: Any) -> str | None:
    """Write a share, and never round a shortfall up to 100%."""
    if pd.isna(share):
        return None
    return number(100 * (min(share, 0.999) if share < 1 else share), "%")


def yes_no(value: Any) -> str | None:
    """Write a truth value."""
    return None if pd.isna(value) else "yes" if value else "no"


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
