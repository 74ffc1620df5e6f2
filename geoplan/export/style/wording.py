"""Values as a reader sees them. What is missing becomes None, and its row is left out."""

import re
from typing import Any

import pandas as pd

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
