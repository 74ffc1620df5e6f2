"""Quantities, their units, and the words in which a heading or a cell states them."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats
from geoplan.inputs.tables.lengths import parse_length
from geoplan.inputs.tables.numbers import readings, tidy
from geoplan.inputs.tables.spellings import BRACKETS, spelling, stem, words
from geoplan.settings.units import FOOT_M, UNITS_M

Units = Mapping[str, float | Callable[[Floats], Floats]]
"""By `spelling`: the factor or function that gives geoplan's unit, which comes first."""
AGL, AMSL = "agl", "amsl"


def _dbm_of(unit_mw: float) -> Callable[[Floats], Floats]:
    def dbm(power: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(10 * np.log10(np.maximum(power, 0) * unit_mw))

    return dbm


LENGTH_UNITS = UNITS_M | {"km": 1000.0, "cm": 0.01, "yd": 3 * FOOT_M}
RATE_UNITS = {"mbps": 1.0, "kbps": 1e-3, "gbps": 1e3, "bps": 1e-6}
POWER_UNITS: Units = {
    "dbm": 1.0,
    "dbw": lambda power_dbw: power_dbw + 30,
    "w": _dbm_of(1e3),
    "mw": _dbm_of(1),
    "kw": _dbm_of(1e6),
}
ANGLE_UNITS = {"deg": 1.0, "rad": 180 / math.pi}
_ALL_UNITS = {*LENGTH_UNITS, *RATE_UNITS, *POWER_UNITS, *ANGLE_UNITS}
# MB/s is megabytes to some and megabits to others, so it is made a unit that nothing takes.
_BYTES = re.compile(r"(?<![A-Za-z])[kKMG]B(/s(ec)?|ps)(?![A-Za-z])")
_SYNONYMS = [
    (re.compile(rf"\b(?:{pattern})\b"), word)
    for pattern, word in (
        (r"(?:(k)ilo|(m)ega|(g)iga)(?=bit)(\w+)", r"\1\2\3\4"),
        (r"([kmg]?)(?:bits?(?:ps| (?:per )?s(?:ec|econd)?)?|b s(?:ec)?)", r"\1bps"),
        (r"(?:(m)illi|(k)ilo)?watts?", r"\1\2w"),
        (r"met(?:er|re|ro)s?|mtrs?|м", "m"),
        (r"f(?:oo|ee)t", "ft"),
        (r"yards?|yds", "yd"),
        (r"degrees?|grad", "deg"),
        (r"radians?", "rad"),
        (r"(m|ft)(agl|a?msl|asl)", r"\1 \2"),
        (r"a g l|above (?:the )?(?:ground|terrain)(?: level)?|(?:uber|u) grund", AGL),
        (r"a m s l|m s l|a s l|msl|asl|above (?:mean )?sea(?: level)?|above a?msl", AMSL),
    )
]
_GLUED_ENDINGS = {
    **{word: word for word in (*_ALL_UNITS, AGL, AMSL)},
    **{f"{p}bit{end}": f"{p}bps" for p in ("", "k", "m", "g") for end in ("", "s", "ps")},
    **{"watts": "w", "degrees": "deg", "msl": AMSL, "aboveground": AGL, "abovesealevel": AMSL},
}
_FILLERS = {"in", "approx", "approximate", "est", "estimated", "optional", "true"}
_AMOUNT = re.compile(r"([^\d+.,-]*)([+-]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][+-]?\d+)?)(\D*)")
_FEET_INCHES = re.compile(r"(\d+ ?(?:'|’|′|ft) ?-? ?[\d.]+ ?(?:\"|”|′′|''|in\b))(\D*)")
_MAX_CHARACTERS = 100
_SHAPEFILE_NAME_LENGTH = 10


@lru_cache(maxsize=1024)
def unit_words(text: str) -> tuple[str, ...]:
    """Return the words of a text, with one spelling for each unit and reference."""
    text = _BYTES.sub("bytes", text).replace("°", " deg ")
    text = " ".join(words(re.sub(r"^\s*['’′]", "ft ", text)))
    for pattern, word in _SYNONYMS:
        text = pattern.sub(word, text)
    return tuple(word for word in text.split() if word not in _FILLERS)


def is_unit(text: str) -> bool:
    """Return whether a text is just a unit, a reference or both, of any quantity."""
    found = unit_words(text[:_MAX_CHARACTERS])
    return bool(found) and {*found} <= {*_ALL_UNITS, AGL, AMSL}


def split_amount(cell: object) -> tuple[object, str]:
    """Return a cell's number, as it was typed, and the words around it."""
    if not isinstance(cell, str) or len(cell) > _MAX_CHARACTERS:
        return cell, ""
    if match := _FEET_INCHES.fullmatch(text := tidy(cell)):
        length_m = parse_length(match[1].replace("′′", '"'))[0]
        return (length_m / FOOT_M, f"ft {match[2]}") if math.isfinite(length_m) else (cell, "")
    match = _AMOUNT.fullmatch(text)
    # A mark that is no word, as in <5 or 50%, must not be lost with the words.
    if match is None or re.search(r"[^\w\s./()\[\]'’′°]", match[1] + match[3]):
        return cell, ""
    said = f"{match[3]} {match[1]}".strip()
    return (match[2], said) if unit_words(said) else (cell, "")


def is_amount(cell: object) -> bool:
    """Return whether a cell is a number, perhaps with a unit."""
    if not isinstance(cell, str):
        return isinstance(cell, Real) and not isinstance(cell, bool)
    number, said = split_amount(cell)
    return bool(readings(str(number))) and (not said or is_unit(said))


class Said(NamedTuple):
    """What some words state of a quantity."""

    units: frozenset[str] = frozenset()
    references: frozenset[str] = frozenset()
    rest: str = ""
    """The other words, run together."""


class Heading(NamedTuple):
    """How a column's name fits a quantity."""

    stem: str
    said: Said
    """Its `rest` is what brackets hold beside a unit and a reference."""
    is_usual: bool = True


@dataclass(frozen=True)
class Quantity:
    """A numeric column, by the names that people give it."""

    name: str
    """geoplan's own name, which wins over the others."""
    stems: Collection[str]
    units: Units | None = None
    option: str | None = None
    """The option that names the column."""
    unit_stems: Collection[str] = ()
    """Stems that count as the `rarer` do, and only beside a unit: ``Required Mbps``."""
    rarer: str | None = None
    """A pattern of stems that count only for a column of numbers, and if no other does."""
    references: Collection[str] = ()
    """What a height may count from."""
    short_name: str | None = None
    """Its name in geoplan's shapefiles."""

    def is_own(self, column: object) -> bool:
        """Return whether a column has the name that geoplan writes."""
        return spelling(column) in (spelling(self.name), spelling(self.short_name or self.name))

    def is_cut(self, column: object) -> bool:
        """Return whether a column has geoplan's own name, as far as a shapefile holds it."""
        name = str(column).lower()
        return len(name) == _SHAPEFILE_NAME_LENGTH and self.name.startswith(name)

    def matches(self, column: object) -> bool:
        """Return whether a column's name is one of this quantity's."""
        return self.heading(column) is not None

    def heading(self, column: object) -> Heading | None:
        """Return how a column's name fits, or None if it does not."""
        name = self.name if self.is_cut(column) else str(column)
        if len(name) > 2 * _MAX_CHARACTERS:
            return None
        inside = self.said(" ".join(BRACKETS.findall(name)))
        for outside in self._readings(name):
            units, references = outside.units | inside.units, outside.references | inside.references
            base, said = outside.rest, Said(units, references, inside.rest)
            if base in self.stems:
                return Heading(base, said)
            is_rarer = self.rarer and re.fullmatch(self.rarer, base)
            if is_rarer or (units and base in self.unit_stems):
                return Heading(base, said, is_usual=self.is_own(name))
        return None

    def stated_by(self, column: str) -> Said:
        """Return what the name of a column of this quantity states, whatever else it says."""
        if heading := self.heading(column):
            return heading.said
        inside = self.said(" ".join(BRACKETS.findall(column)))
        outside = next((each for each in self._readings(column) if each.units), Said())
        rest = "bytes" if _BYTES.search(column) else inside.rest
        return Said(outside.units | inside.units, inside.references, rest)

    def said(self, text: str) -> Said:
        """Sort the words of a text into this quantity's units, its references and the rest."""
        found = unit_words(text)
        units = frozenset(word for word in found if word in (self.units or ()))
        references = frozenset(word for word in found if word in self.references)
        return Said(units, references, "".join(w for w in found if w not in units | references))

    def convert(self, values: Floats, unit: str) -> Floats:
        """Return values in geoplan's unit."""
        how = (self.units or {})[unit]
        with np.errstate(over="ignore"):
            return how(values) if callable(how) else values * how

    def _readings(self, name: str) -> Iterator[Said]:
        """Yield the ways to part a name, outside its brackets, into a stem and what it states."""
        yield Said(rest=stem(name))
        level = [self.said(BRACKETS.sub(" ", name))]
        yield level[0]
        for _ in range(2):  # A unit and a reference may be glued on, as in AltFtAGL.
            level = [peeled for each in level for peeled in self._peeled(each)]
            yield from level

    def _peeled(self, said: Said) -> Iterator[Said]:
        for ending in sorted({*_GLUED_ENDINGS, *(self.units or ())}, key=len, reverse=True):
            if said.rest.endswith(ending):
                more = self.said(_GLUED_ENDINGS.get(ending, ending))
                if not more.rest:
                    rest = said.rest.removesuffix(ending)
                    yield Said(said.units | more.units, said.references | more.references, rest)
