"""Put files that belong together into a folder, all or nothing."""

import os
from collections.abc import Mapping
from pathlib import Path

from geoplan.errors import OutputError
from geoplan.export.files.atomic import check_file, check_writable, drafting, swap
from geoplan.export.scenario_file import is_input
from geoplan.results.result import Result

# What a GIS makes of a shapefile. A stale index would hide the new features.
_INDEXES = (".qix", ".sbn", ".sbx")


def check_not_input(result: Result, path: Path) -> None:
    """Raise if the plan was made from the file at `path`."""
    if is_input(path, result.scenario):
        raise OutputError(
            f"{path} is an input of this plan, so even --overwrite leaves it alone. "
            "Choose another place with -o."
        )


def write_bundle(
    result: Result, files: Mapping[str, bytes], folder: Path, overwrite: bool
) -> list[Path]:
    """Put all the files into `folder` or none, and leave its other files alone."""
    check_writable(folder)
    with drafting(folder) as drafts:
        for name, content in files.items():
            check_not_input(result, folder / name)
            check_file(folder / name, overwrite)
            (drafts / name).write_bytes(content)
        shapes = [Path(name).stem for name in files if name.lower().endswith(".shp")]
        replaced = [*files, *(stem + ending for stem in shapes for ending in _INDEXES)]
        swap(folder, [n for n in replaced if os.path.lexists(folder / n)], list(files))
    return [folder / name for name in files]
