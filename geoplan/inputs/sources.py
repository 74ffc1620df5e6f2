"""Inputs as the user named them: files, boxes, or tables in memory."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd

from geoplan.errors import InputError
from geoplan.options import FILE_INPUTS
from geoplan.scenario import Box, Inputs

_WHOLE_FILE_BYTES = 256 * 2**20
_SHAPEFILE_PARTS = (".shp", ".dbf", ".prj")


@dataclass(frozen=True, eq=False)
class Source:
    """One input, and the setting that named it."""

    setting: str
    value: Path | Box | gpd.GeoDataFrame

    @property
    def option(self) -> str:
        """The command-line option that gives this input."""
        return "--" + self.setting.replace("_", "-")

    def __str__(self) -> str:
        if isinstance(self.value, tuple):
            return f"{self.option} {','.join(f'{value:.10g}' for value in self.value)}"
        return f"{self.option} {self.value if isinstance(self.value, Path) else '(in memory)'}"

    def existing_path(self) -> Path:
        """Return the input's file, which must exist."""
        if not isinstance(self.value, Path):
            raise InputError(f"{self.option} takes a file. Give its path.")
        if not self.value.exists():
            raise InputError(f"{self}: there is no such file. Check the path.")
        return self.value


@dataclass(frozen=True, eq=False)
class Sources:
    """A scenario's input settings, with tables in memory standing in for some of its files."""

    settings: Inputs
    frames: Mapping[str, gpd.GeoDataFrame] = field(default_factory=dict)

    def get(self, setting: str) -> Source | None:
        """Return the input for a setting, if one was given."""
        value = self.frames.get(setting, getattr(self.settings, setting))
        return None if value is None else Source(setting, value)

    def checksums(self) -> dict[str, Any]:
        """Return the name, size and SHA-256 of each input file."""
        paths = {name: getattr(self.settings, name) for name in FILE_INPUTS}
        return {
            name: _checksum(path)
            for name, path in paths.items()
            if isinstance(path, Path) and path.is_file() and name not in self.frames
        }


def _checksum(path: Path) -> dict[str, Any]:
    parts = [path]
    if path.suffix.lower() == ".shp":
        parts = [part for suffix in _SHAPEFILE_PARTS if (part := path.with_suffix(suffix)).exists()]
    digest, size = hashlib.sha256(), sum(part.stat().st_size for part in parts)
    for part in parts:
        with part.open("rb") as file:
            # A small area in a huge file must not cost a pass over all of it.
            for _ in range(_WHOLE_FILE_BYTES // 2**20):
                digest.update(file.read(2**20))
    whole = all(part.stat().st_size <= _WHOLE_FILE_BYTES for part in parts)
    key = "sha256" if whole else "sha256_of_first_256_mib"
    return {"file": path.name, "bytes": size, key: digest.hexdigest()}
