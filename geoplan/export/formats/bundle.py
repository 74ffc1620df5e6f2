"""Files that belong together: in a folder, all or nothing, or in one archive."""

import io
import os
import zipfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from geoplan.errors import OutputError
from geoplan.export.atomic import check_file, check_writable, explaining
from geoplan.export.formats.layers import LAYERS
from geoplan.export.scenario_file import input_paths
from geoplan.export.swap import drafting, holding, swap
from geoplan.feedback import log
from geoplan.planning.result import Result

# What a GIS makes of a shapefile. A stale index would hide the new features.
_INDEXES = (".qix", ".sbn", ".sbx")


def zipped(files: Mapping[str, bytes]) -> bytes:
    """Return a ZIP archive of files, in their order, whose bytes do not depend on the clock."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def check_not_input(result: Result, path: Path) -> None:
    """Raise if the plan was made from the file at `path`."""
    inputs = (given for paths in input_paths(result.scenario).values() for given in paths)
    if any(_is_same(given, path) for given in inputs):
        raise OutputError(
            f"{path} is an input of this plan, so even --overwrite leaves it alone. "
            "Choose another place with -o."
        )


def write_bundle(
    result: Result, files: Mapping[str, bytes], folder: Path, overwrite: bool
) -> list[Path]:
    """Put all the files into `folder` or none, and leave its other files alone."""
    check_writable(folder)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with explaining(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with holding(folder), drafting(folder) as drafts:
                for name, content in files.items():
                    check_not_input(result, folder / name)
                    check_file(folder / name, overwrite)
                    (drafts / name).write_bytes(content)
                shapes = [Path(name).stem for name in files if name.lower().endswith(".shp")]
                replaced = [*files, *(stem + ending for stem in shapes for ending in _INDEXES)]
                swap(folder, [n for n in replaced if os.path.lexists(folder / n)], list(files))
    except BaseException:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        raise
    return [folder / name for name in files]


def warn_of_leftovers(folder: Path, written: Collection[str], ending: str) -> None:
    """Name the files that look like layers of this export and are not. They may be the user's."""
    for name in (layer + ending for layer in LAYERS):
        if name not in written and (folder / name).exists():
            log.warning("%s is not from this plan, and was left as it is.", folder / name)


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # The inputs may be gone, or in someone else's folder.
        return False
