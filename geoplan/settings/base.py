"""What all tables of a scenario have in common."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict
from pydantic.fields import FieldInfo


def _share(value: Any) -> Any:
    """Read ``"90%"`` as 0.9. A bare 90 is refused rather than guessed at."""
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            share = round(float(value.strip()[:-1]) / 100, 12)
        else:
            share = float(value)
    except (TypeError, ValueError):
        share = float("nan")
    if not 0 < share <= 1:
        raise ValueError("write a share above 0 and up to 100%, as 90% or as 0.9")
    return share


Share = Annotated[float, BeforeValidator(_share)]


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def choices(field: FieldInfo) -> list[str]:
    """Return the words that a setting may be, if it is one of a few."""
    kinds = [field.annotation, *get_args(field.annotation)]
    return [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
