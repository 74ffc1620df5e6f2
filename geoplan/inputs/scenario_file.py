"""Read a scenario file."""

import tomllib
from pathlib import Path
from typing import Any

from geoplan.errors import InputError
from geoplan.options import flatten


def read_settings(path: Path) -> dict[str, Any]:
    """Return a scenario file's settings by dotted key. Its paths count from its own folder."""
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"Cannot read the scenario {path}: {error.strerror}. Check the path."
        ) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from None
    try:
        return flatten(tables, path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
