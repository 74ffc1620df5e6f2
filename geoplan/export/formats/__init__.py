"""A plan in the formats of other programs. Each module here is one, with a record `FORMAT`.

The command line's help imports this file, so it imports nothing heavy.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from geoplan._runtime.registry import Registry
from geoplan.errors import InputError

if TYPE_CHECKING:
    from geoplan.export.formats._records import ExportFormat
    from geoplan.results.result import Result

FORMATS: Registry["ExportFormat"] = Registry(__name__, "FORMAT")
CHOICES = " or ".join(", ".join(FORMATS).rsplit(", ", 1))


def format_named(name: str) -> str:
    """Return a format's key in `FORMATS`."""
    if (key := str(name).lower()) not in FORMATS:
        raise InputError(
            f"There is no format {name}. Choose {CHOICES}. "
            "A saved plan already holds GeoJSON, a GeoPackage and a GeoTIFF."
        )
    return key


def export(result: "Result", name: str, path: Path, overwrite: bool) -> list[Path]:
    """Write a plan in the format `name`, all or nothing, and return the files."""
    return FORMATS[format_named(name)].write(result, path, overwrite)
