"""What users, sites and stations are called: names, call signs, and ids that stay distinct."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from geoplan._runtime.feedback import counted
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields
from geoplan.network.problem import NAME_JOINT

_CALL_SIGNS = (
    *("callsign", "radiocallsign", "tacticalcallsign", "callname"),
    *("rufname", "funkrufname", "rufzeichen", "indicatif", "indicativo"),
)
_REGISTRATIONS = (
    *("tailnumber", "tailno", "tailnum", "tail", "nnumber", "registration", "registrati"),
    *("registrationnumber", "registrationno", "regno", "reg", "kennzeichen", "immatriculation"),
)


def read_names(fields: Fields, stems: Iterable[str], rarer: Iterable[str]) -> list[str | None]:
    """Return each row's name, call sign and registration as one text, or None.

    A column of the `rarer` stems counts only if it holds words, and has no other use.
    """
    names = fields.names(stems)
    for each in () if any(names) else rarer:
        column = fields.first_filled([each])
        if column and column not in fields.used and not fields.has_amounts(column):
            names = fields.texts(column)
            break
    marks = [fields.names(_CALL_SIGNS)]
    if fields.source.setting != "users":  # Among people, a registration is a head count.
        marks.append(fields.names(_REGISTRATIONS))
    rows = zip(names, *marks, strict=True)
    return [NAME_JOINT.join(dict.fromkeys(filter(None, row))) or None for row in rows]


class FileIds(NamedTuple):
    """The ids of one file's rows."""

    source: Source
    ids: list[Any]
    are_own: bool
    """Whether the file gives them. If not, they are its rows' numbers."""


def distinct_ids(files: Sequence[FileIds], prefix: str = "", why_not: str = "") -> list[Any]:
    """Return the ids of all files, none in two. Rows without ids are numbered on, after `prefix`.

    An id of an earlier file gets its file's name before it, unless there is a reason `why_not`.
    """
    taken = {str(each) for file in files if file.are_own for each in file.ids}
    numbers = (n for n in itertools.count(1) if f"{prefix}{n}" not in taken)
    found: list[Any] = []
    for file in files:
        if file.are_own:
            found += _apart(file, {*map(str, found)}, taken, why_not)
        else:
            found += _numbered(file, numbers, prefix)
    return [*map(str, found)] if any(isinstance(each, str) for each in found) else found


def _numbered(file: FileIds, numbers: Iterator[int], prefix: str) -> list[Any]:
    """Renumber rows, keeping the gaps of those that were left out."""
    own = list(itertools.islice(numbers, max(file.ids, default=0)))
    return [f"{prefix}{own[n - 1]}" if prefix else own[n - 1] for n in file.ids]


def _apart(file: FileIds, earlier: set[str], taken: set[str], why_not: str) -> list[Any]:
    source, renamed = file.source, {}
    tag = source.value.stem if isinstance(source.value, Path) else "table"
    for given in dict.fromkeys(each for each in file.ids if str(each) in earlier):
        if why_not:
            raise InputError(
                f"{source} has the id {given}, as an earlier file has, and {why_not}. Give every "
                f"{source.point_noun} its own."
            )
        options = (f"{tag}{n if n > 1 else ''}-{given}" for n in itertools.count(1))
        renamed[given] = next(each for each in options if each not in taken)
        taken.add(renamed[given])
    if renamed:
        old, new = next(iter(renamed.items()))
        source.warn(
            f"{source} shares {counted(len(renamed), 'id')} with an earlier file, so its {old} is "
            f"called {new} here{', and so on' if len(renamed) > 1 else ''}. The rows of both count."
        )
    return [renamed.get(each, each) for each in file.ids]
