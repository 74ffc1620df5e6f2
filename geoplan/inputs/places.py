"""What a users file says of its places beside their people: names and priorities."""

from collections.abc import Sequence

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.inputs.identities import read_names
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spellings import spelling
from geoplan.inputs.tables.units import Quantity

_NAMES = ("name", "placename", "place", "shelter", "sheltername", "sitename", "facility")
_MORE_NAMES = ("facilityname", "venue", "label", "title", "nom", "nombre")
_RARER_NAMES = (
    *("username", "locationname", "teamname", "unitname", "venuename", "bezeichnung", "naam"),
    *("nome", "site", "team", "user", "location"),
)
_PRIORITY = Quantity("priority", ("priority", "prio", "priorite", "prioritat", "prioridad"))
_WORDS = {"critical": 1, "high": 2, "medium": 3, "normal": 3, "low": 4}
_REMEDY = "Give 1 for those to serve first, then 2 and so on; or critical, high, medium or low"


def read_place_names(fields: Fields) -> list[str | None]:
    """Return each feature's name, or None."""
    return read_names(fields, (*_NAMES, *_MORE_NAMES), _RARER_NAMES)


def read_priorities(fields: Fields) -> Floats:
    """Return each feature's priority. The lowest is admitted first, and none is infinite."""
    if (column := fields.find(_PRIORITY)) is None:
        return np.full(len(fields.frame), np.inf)
    texts, blank = fields.texts(column), fields.blank(column)
    priority = np.array([_WORDS.get(spelling(text), np.nan) for text in texts])
    are_words = any(text and text.isalpha() for text in np.array(texts, object)[~blank])
    if are_words:
        fields.refuse(np.isnan(priority) & ~blank, column, _REMEDY)
    else:
        priority = fields.numbers(column)
        fields.refuse(priority < 0, column, _REMEDY)
    levels = np.unique(priority := np.where(priority > 0, priority, np.inf))
    if len(levels) > 1 and not are_words:
        fields.source.warn(
            f"{fields.source}: those whose {column!r} is {levels[0]:g} are served first, then "
            "higher numbers, and last 0 or none. If more means sooner, number them the other way."
        )
    return priority


def ranks(priorities: Sequence[Floats]) -> list[Ints]:
    """Return the turn of each feature of some files to be admitted, from 0."""
    levels = np.unique(np.concatenate([[], *priorities]))
    return [np.searchsorted(levels, each).astype(np.int64) for each in priorities]
