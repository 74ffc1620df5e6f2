"""Turn a scenario file and keywords into settings and sources."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import pandas as pd
import shapely

from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.scenario_file import read_settings
from geoplan.inputs.sources import Sources
from geoplan.settings import Inputs, Scenario
from geoplan.settings.inputs import joined, listed
from geoplan.settings.options import FILE_INPUTS, flatten, flatten_keywords, resolve

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Request:
    """What the caller asked for: validated settings, and the inputs that came from memory."""

    scenario: Scenario
    frames: Mapping[str, gpd.GeoDataFrame] = field(default_factory=dict)
    has_objective: bool = True
    """Whether the objective was named. If not, a later option may imply another."""

    @classmethod
    def of(cls, scenario_file: FilePath | None, options: Mapping[str, Any]) -> Self:
        """Lay options over a scenario file, if there is one."""
        return cls._merge(read_settings(Path(scenario_file)) if scenario_file else {}, {}, options)

    def updated(self, options: Mapping[str, Any]) -> Self:
        """Lay more options over this request."""
        base = flatten(self.scenario.as_tables())
        if not self.has_objective:
            del base["objective"]
        return self._merge(base, self.frames, options)

    @property
    def sources(self) -> Sources:
        """The inputs to read."""
        return Sources(self.scenario.inputs, self.frames)

    @classmethod
    def _merge(
        cls,
        base: dict[str, Any],
        frames: Mapping[str, gpd.GeoDataFrame],
        options: Mapping[str, Any],
    ) -> Self:
        memory = _Memory()
        base = dict(base)
        for name, frame in frames.items():
            key = f"inputs.{name}"
            base[key] = joined([*listed(base.get(key)), memory.path_for(frame)])
        overrides = flatten_keywords({n: memory.as_paths(n, value) for n, value in options.items()})
        scenario = resolve(base, overrides)
        inputs, tables = memory.take_from(scenario.inputs)
        scenario = scenario.model_copy(update={"inputs": inputs})
        return cls(scenario, tables, "objective" in base | overrides)


class _Memory:
    """Lends paths to tables in memory, so that they add up and give way as files do."""

    def __init__(self) -> None:
        self._tables: dict[Path, gpd.GeoDataFrame] = {}

    def path_for(self, table: gpd.GeoDataFrame) -> Path:
        path = Path(f"table {len(self._tables) + 1} <in memory>").absolute()
        self._tables[path] = table
        return path

    def as_paths(self, name: str, value: Any) -> Any:
        """Return a keyword's value with a path in place of each table."""
        if isinstance(value, list | tuple):
            return [self.as_paths(name, part) for part in value]
        if name == "sectors" and type(value) is pd.DataFrame:  # They need no geometry.
            value = gpd.GeoDataFrame(value, geometry=[None] * len(value), crs=LONLAT)
        return value if (table := _as_frame(value)) is None else self.path_for(table)

    def take_from(self, inputs: Inputs) -> tuple[Inputs, dict[str, gpd.GeoDataFrame]]:
        """Return the settings with only their files, and each one's tables as one."""
        files, frames = {}, {}
        for name in FILE_INPUTS:
            parts = listed(getattr(inputs, name))
            if tables := [table for path, table in self._tables.items() if path in parts]:
                files[name] = joined(part for part in parts if part not in self._tables)
                frames[name] = reduce(partial(_together, name), tables)
        return inputs.model_copy(update=files), frames


def _together(name: str, one: gpd.GeoDataFrame, other: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    if one.equals(other):
        return one
    if (one.crs is None) != (other.crs is None):
        raise InputError(f"Only some of the tables for {name} name a CRS. Call set_crs on all.")
    other = other.to_crs(one.crs) if one.crs else other
    if name == "fence":
        both = one.make_valid().union_all().intersection(other.make_valid().union_all())
        return gpd.GeoDataFrame(geometry=[both], crs=one.crs)
    if other.geometry.name != one.geometry.name:
        other = other.rename_geometry(one.geometry.name)
    return pd.concat([one, other], ignore_index=True)


def _as_frame(value: Any) -> gpd.GeoDataFrame | None:
    """Return a private copy of an input given in memory. A bare geometry is in degrees."""
    if isinstance(value, shapely.Geometry):
        return gpd.GeoDataFrame(geometry=[value], crs=LONLAT)
    if isinstance(value, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=value.copy())
    return value.copy() if isinstance(value, gpd.GeoDataFrame) else None
