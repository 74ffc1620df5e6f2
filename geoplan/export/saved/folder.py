"""Save a plan as a folder, all or nothing, and open it again."""

import os
from collections.abc import Sequence
from pathlib import Path

from geoplan.errors import InputError, OutputError
from geoplan.export.files.atomic import check_writable, drafting, explaining, holding, swap
from geoplan.export.saved import layout
from geoplan.export.saved.reading import read_files
from geoplan.export.saved.writing import file_names, write_files
from geoplan.export.scenario_file import is_input
from geoplan.results.result import Result
from geoplan.settings import Scenario


def check_destination(folder: Path, overwrite: bool, scenario: Scenario | None = None) -> None:
    """Raise now the `OutputError` that `write_plan` would raise after the planning.

    With the `scenario`, an input that stands in the plan's way is found now too.
    """
    check_writable(folder)
    with explaining(folder):
        if folder.is_dir():
            with holding(folder):
                _check_names(folder, layout.ALWAYS, overwrite, scenario)


def write_plan(result: Result, folder: Path, overwrite: bool) -> None:
    """Save a plan. Whatever goes wrong, an earlier plan and the user's files stay whole."""
    check_writable(folder)
    names = file_names(result)
    with drafting(folder) as drafts:
        earlier = _check_names(folder, names, overwrite, result.scenario)
        kept = [name for name in earlier if is_input(folder / name, result.scenario)]
        write_files(result, drafts, folder, kept)
        leaving = [name for name in earlier if name not in kept]
        leaving += [extra for name in leaving for extra in layout.sidecars(folder, name)]
        # The summary leaves first and arrives last: where it stands, the plan is whole.
        swap(folder, leaving, names[::-1])


def read_result(folder: Path) -> Result:
    """Open a saved plan, without its inputs."""
    try:
        if not folder.is_dir():
            fault = "is not a folder" if folder.exists() else "does not exist"
            raise InputError(f"{folder} {fault}. Give the folder that `geoplan plan -o` wrote.")
        with holding(folder):
            return read_files(folder)
    except OSError as error:
        raise InputError(
            f"Cannot open the plan in {folder}: {error.strerror}. "
            "Check the folder's permissions, or copy it elsewhere."
        ) from error


def _check_names(
    folder: Path, names: Sequence[str], overwrite: bool, scenario: Scenario | None
) -> list[str]:
    """Raise unless files of these names may be written. Return the earlier plan's files."""
    earlier = layout.own_files(folder)
    for name in names:
        path = folder / name
        if scenario is not None and is_input(path, scenario):
            raise OutputError(
                f"{path} is an input of this plan, and saving here would replace it. "
                "Choose another folder with -o."
            )
        if os.path.lexists(path) and name not in earlier:
            raise OutputError(
                f"{path} is in the way. It is not part of a saved plan, so even --overwrite "
                "leaves it alone. Rename it, or choose another folder with -o."
            )
    if earlier and not overwrite:
        raise OutputError(
            f"{folder} already holds a plan. Add --overwrite to replace it, "
            "or choose another folder with -o."
        )
    return earlier
