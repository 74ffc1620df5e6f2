"""Every setting of a plan: frozen, validated, and laid out as in a scenario file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from geoplan._version import FORMAT_VERSION
from geoplan.settings.base import Option, Section, Share
from geoplan.settings.radio import Radio
from geoplan.settings.sections import (
    Allocation,
    Backhaul,
    Box,
    DemandSettings,
    Fetch,
    Flight,
    Inputs,
    Placement,
    Power,
    Sectoring,
    UavType,
)

__all__ = [
    "Allocation",
    "Backhaul",
    "Box",
    "DemandSettings",
    "Fetch",
    "Flight",
    "Inputs",
    "Radio",
    "Scenario",
    "Section",
    "UavType",
]


class Scenario(Section):
    """All settings of one plan."""

    format_version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    """Version of the file format."""
    uavs: Annotated[int | None, Option("N", "task")] = Field(None, ge=1, le=5000)
    """UAVs to place. With a target, the most to use."""
    target: Annotated[Share | None, Option("SHARE", "task")] = None
    """Find the fewest UAVs that cover this share of the demand, as in 90%."""
    objective: Annotated[
        Literal["coverage", "sum-rate", "max-min", "proportional", "jain"], Option("NAME", "tuning")
    ] = "coverage"
    """What the plan maximizes."""
    effort: Annotated[Literal["fast", "normal", "thorough"], Option("LEVEL", "tuning")] = "normal"
    """How long to search, counted in iterations."""
    seed: Annotated[int, Option("N", "tuning")] = Field(0, ge=0, lt=2**63)
    """Seed of every random draw."""
    inputs: Inputs = Inputs()
    flight: Flight = Flight()
    radio: Radio = Radio.model_validate({})
    demand: DemandSettings = DemandSettings()
    placement: Placement = Placement()
    sectoring: Sectoring = Sectoring()
    power: Power = Power()
    allocation: Allocation = Allocation()
    backhaul: Backhaul = Backhaul()
    fetch: Fetch = Fetch()
    fleet: tuple[UavType, ...] = ()
    """The types of a mixed fleet."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.radio.is_geometric and self.objective != "coverage":
            raise ValueError(
                f"objective (--objective) is {self.objective}, but line-of-sight has no rates; "
                "choose another --radio"
            )
        names = [kind.name for kind in self.fleet]
        if len(set(names)) < len(names):
            raise ValueError("fleet: two types have the same name; give each its own")
        if self.fleet and not 0 < sum(kind.count for kind in self.fleet) <= 5000:
            raise ValueError("fleet: its counts must add up to between 1 and 5,000")
        for kind in self.fleet:
            low_m, high_m = self.heights_of(kind)
            if low_m > high_m:
                raise ValueError(
                    f"fleet: {kind.name!r} must fly at {low_m:g} m or more and {high_m:g} m or "
                    "less, counting the flight limits; change its heights, --min-height or "
                    "--ceiling"
                )
        return self

    @property
    def flight_limits(self) -> Flight:
        """The flight limits, with an in-band array's own spacing."""
        if (self.backhaul.mode, self.backhaul.formation) != ("in-band", "array"):
            return self.flight
        return self.flight.model_copy(update={"spacing_m": self.backhaul.array_spacing_m})

    def heights_of(self, kind: UavType) -> tuple[float, float]:
        """Return the lowest and greatest height at which a type may fly."""
        low_m, high_m = self.flight.min_height_m, self.flight.ceiling_m
        return max(kind.min_height_m or low_m, low_m), min(kind.ceiling_m or high_m, high_m)

    def as_tables(self) -> dict[str, Any]:
        """Return the settings as plain nested values, as a scenario file holds them."""
        tables = self.model_dump(mode="json", exclude_none=True)
        if self.radio.is_geometric:
            tables["radio"] = {key: tables["radio"][key] for key in ("preset", "max_range_m")}
        if self.fetch == Fetch():
            del tables["fetch"]
        if not self.fleet:
            del tables["fleet"]
        return tables
