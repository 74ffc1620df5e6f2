"""A plan in the formats of other programs. Each module here is one, with a record `FORMAT`.

The command line's help imports this file, so it imports nothing heavy.
"""

from typing import TYPE_CHECKING

from geoplan._runtime.registry import Registry
from geoplan.errors import InputError

if TYPE_CHECKING:
    from geoplan.export.formats._records import ExportFormat

FORMATS: Registry["ExportFormat"] = Registry(__name__, "FORMAT")
CHOICES = " or ".join(", ".join(FORMATS).rsplit(", ", 1))


def format_named(name: str) -> "ExportFormat":
    """Return a format's record, whatever the case of its name."""
    if (key := str(name).lower()) not in FORMATS:
        raise InputError(
            f"There is no format {name}. Choose {CHOICES}. "
            "A saved plan already holds GeoJSON, a GeoPackage and a GeoTIFF."
        )
    return FORMATS[key]
