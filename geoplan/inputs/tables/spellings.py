"""Compare the names of columns, whatever their case, accents and punctuation."""

import difflib
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from geoplan.errors import InputError
from geoplan.inputs.sources import Source

BRACKETS = re.compile(r"[(\[].*[)\]]")


def key(name: object) -> str:
    """Return a column's name, or a word, without case, spaces or punctuation."""
    return _letters(str(name))


@lru_cache(maxsize=1024)
def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def spelling(name: object) -> str:
    """Return a column's name without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", str(name)))).casefold()


def stem(name: object) -> str:
    """Return the spelling of a name without the unit in brackets after it."""
    return spelling(BRACKETS.sub("", str(name)))


def words(text: object) -> list[str]:
    """Return the `spelling` of each word of a text."""
    parts = re.split(r"[\W_]+", unicodedata.normalize("NFKC", str(text)))
    return [word for word in map(spelling, parts) if word]


def named(columns: Collection[str], name: str) -> str | None:
    """Return the column that the user means by a name, whatever its case or unit."""
    for form in (str, spelling, stem):
        if found := [column for column in columns if form(column) == form(name) != ""]:
            return found[0]
    return None


def no_such_column(
    source: Source, columns: Collection[str], name: str, option: str | None
) -> InputError:
    """Return the error for an option that names no column."""
    names = [str(column) for column in columns]
    near = difflib.get_close_matches(name, names, 1)
    remedy = f"Did you mean {near[0]}?" if near else f"Name one of: {', '.join(names[:30])}."
    return InputError(f"{source} has no column {name!r} for {option}. {remedy}")
