"""Read one file of users: its points or polygons, and their people, rates and names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.errors import InputError
from geoplan.inputs import points
from geoplan.inputs.places import read_place_names, read_priorities
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spellings import named, no_such_column, stem
from geoplan.inputs.tables.units import RATE_UNITS, Quantity
from geoplan.inputs.tables.unused import warn_of_unused

_PEOPLE = ("weight", "people", "persons", "population", "pop", "users", "numusers", "usercount")
_MORE_PEOPLE = ("weights", "residents", "inhabitants", "attendees", "headcount", "einwohner")
_WHO = (
    "people|persons?|pop(ulation)?|users?|residents?|inhabitants|attendees?|attendance|headcount"
    "|evacuees?|evacuated|occupants?|occupancy|visitors?|guests?|spectators?|audience|crowd"
    "|participants?|patients?|casualties|victims|survivors?|refugees?|idps?|displaced|individuals"
    "|beneficiaries|sheltered|responders?|personnel|staff|workers|employees|students|pupils"
    "|passengers|pax|souls|subscribers?|devices|handsets|ues|personen(zahl)?|einwohnerzahl"
    "|besucher|teilnehmer|evakuierte|bevolkerung|personnes|habitants|evacues|personas|habitantes"
    "|poblacion|evacuados|pessoas|populacao|persone|abitanti|inwoners|人数|人口|避難者数"
)
_WEIGHT = Quantity(
    "weight",
    (*_PEOPLE, *_MORE_PEOPLE, "count"),
    option="--weight-column",
    rarer=(
        "(total|tot|est|estimated|expected|current|peak|affected|shelter){0,2}"
        f"(number|num|no|nb|n|count|anzahl|nombrede|numerode)?(of)?({_WHO}){{1,2}}"
        r"(count|total|size|number|num|est|estimate|present|affected|\d{2}|\d{4})?"
    ),
)
_DENSITY = Quantity("density", ("density", "popdensity", "populationdensity", "peopleperkm2"))
_RATE = Quantity(
    "required_rate_mbps",
    ("requiredrate", "rate", "datarate", "bitrate", "minrate", "throughput", "demand"),
    RATE_UNITS,
    "--rate-column",
    unit_stems=("", "required", "req", "need", "needs", "needed", "min", "bandwidth"),
    rarer=(
        "(required|req|needed|min|minimum|target)((data|bit)?rate|throughput|bandwidth|speed)"
        "|((data|bit)?rate|throughput|bandwidth)(required|needed|per(user|person))"
    ),
    short_name="need_mbps",
)
_ID_STEMS = ("userid", "user")
_MULTIPLES = {
    r"thousand|tausend|millier|[(\['’]0{3}s?\b"
    r"|(\bx|×|\bin) ?1[,. ]?000s?(?![,. ]?\d)|1,?000s|\(k\)": 1000,
    r"million": 1_000_000,
}
_MAX_WEIGHT = 1e12


@dataclass(frozen=True, eq=False)
class UserRows:
    """The features of a users file, as they were read."""

    source: Source
    features: gpd.GeoDataFrame
    ids: list[Any]
    has_ids: bool
    """Whether the ids are more than the rows' numbers."""
    people: Floats
    """NaN for polygons without a count, whose people go by their area."""
    density: Floats
    """Relative people per unit of area, for polygons without a count."""
    rate_mbps: Floats
    """NaN where the scenario's rate applies."""
    are_points: bool
    names: list[str | None]
    priority: Floats


def read_users(source: Source, among_several: bool = False) -> UserRows:
    """Return users that are points or polygons, with their weights and rates."""
    features = points.read_features(source)
    fields = Fields(source, features)
    are_points = _are_points(fields)
    people = _people(fields, are_points, among_several)
    density: Floats = np.ones(len(features))
    if np.isnan(people).all() and (column := fields.find(_DENSITY)):
        density = _filled(fields, column, 0)
    rate_mbps, ids = _rates_mbps(fields, among_several), _ids(fields)
    names, priority = read_place_names(fields), read_priorities(fields)
    remedy = "If one is the number of people or the rate that each needs, name it with"
    warn_of_unused(fields, f"{remedy} --weight-column or --rate-column")
    has_ids = fields.first_filled(("id", *_ID_STEMS)) is not None
    if are_points and (parts := np.asarray(features.count_coordinates())).max() > 1:
        # The people of a multipoint are shared among its points.
        row = np.repeat(np.arange(len(parts)), parts)
        source.account.item, has_ids = "point", True
        source.account.saw(len(row) - len(parts))
        people, density, rate_mbps = (people / parts)[row], density[row], rate_mbps[row]
        ids = [f"{name}.{k + 1}" for name, n in zip(ids, parts, strict=True) for k in range(n)]
        features, names, priority = features.explode(), [names[n] for n in row], priority[row]
    return UserRows(
        source, features, ids, has_ids, people, density, rate_mbps, are_points, names, priority
    )


def check_chosen_columns(layers: Sequence[UserRows]) -> None:
    """Refuse an option that names a column of none of the files."""
    columns = [column for each in layers for column in each.features.columns.drop("geometry")]
    for source in [each.source for each in layers[:1]]:
        settings = source.settings
        for quantity, chosen in ((_WEIGHT, settings.weight_column), (_RATE, settings.rate_column)):
            if chosen and named(columns, chosen) is None:
                raise no_such_column(source, columns, chosen, quantity.option)


def warn_of_copies(layers: Sequence[UserRows]) -> None:
    """Point out users that several files hold, as tiles do along their edges."""
    seen: set[tuple[bytes, str]] = set()
    for users in layers if len(layers) > 1 else ():
        own = list(zip(users.features.geometry.to_wkb(), map(str, users.people), strict=True))
        if count := sum(each in seen for each in own):
            users.source.warn(
                f"{users.source} has {counted(count, 'feature')} with the same place and people "
                "as in an earlier file, and both count. Remove any that is a copy."
            )
        seen.update(own)


def _are_points(fields: Fields) -> bool:
    kinds = fields.frame.geom_type.str.removeprefix("Multi").to_numpy()
    other = (kinds != kinds[0]) | ~np.isin(kinds, ["Point", "Polygon"])
    if other.any():
        raise InputError(
            f"{fields.source}: {fields.where(other)} is a {kinds[other][0]}. Give users as "
            "points only, or as polygons only."
        )
    return bool(kinds[0] == "Point")


def _if_present(fields: Fields, chosen: str | None, among_several: bool) -> str | None:
    """Return the column that an option names. One of several files may have its own instead."""
    if chosen and among_several and named(fields.columns, chosen) is None:
        fields.source.warn(f"{fields.source} has no column {chosen!r}, so its usual names count.")
        return None
    return chosen


def _people(fields: Fields, are_points: bool, among_several: bool) -> Floats:
    chosen = _if_present(fields, fields.source.settings.weight_column, among_several)
    column = fields.find(_WEIGHT, chosen)
    if column is None:
        return np.full(len(fields.frame), 1.0 if are_points else np.nan)
    if chosen is None and stem(column) == "count":
        fields.source.warn(
            f"{fields.source}: {column!r} is taken as the number of people. If it is not, give "
            "--weight-column."
        )
    people = _filled(fields, column, 1 if are_points else 0)
    if re.search(r"%|percent|share", column, re.IGNORECASE):
        fields.source.warn(
            f"{fields.source}: {column!r} looks like a share, and is taken as a number of people. "
            "Say how many are active with demand.active_users."
        )
    for pattern, factor in _MULTIPLES.items():
        if re.search(pattern, column, re.IGNORECASE):
            fields.source.warn(f"{fields.source}: {column!r} is multiplied by {factor:,}.")
            people = np.where(fields.blank(column), people, people * factor)
    if not people.any() and not among_several:
        raise InputError(f"{fields.source} has no people in {column!r}. Check --weight-column.")
    return people


def _filled(fields: Fields, column: str, default: int) -> Floats:
    values = fields.numbers(column)
    fields.refuse((values < 0) | (values > _MAX_WEIGHT), column, "Give 0 or more people")
    if (blank := np.isnan(values)).any():
        fields.source.warn(
            f"{fields.source}: {column!r} is empty for {counted(int(blank.sum()), 'feature')} "
            f"and is taken as {default}, first at {fields.where(blank)}."
        )
    return np.where(blank, default, values)


def _rates_mbps(fields: Fields, among_several: bool) -> Floats:
    chosen = _if_present(fields, fields.source.settings.rate_column, among_several)
    rate_mbps = fields.read(_RATE, chosen)
    if column := fields.find(_RATE, chosen):
        fields.refuse(rate_mbps < 0, column, "Give a rate of 0 or more")
        if chosen is None and not fields.states_unit(_RATE, column):
            fields.source.warn(
                f"{fields.source}: {column!r} is taken as the required rate in Mbit/s. Name it "
                "required_rate_mbps if that is right, or something else if it is not."
            )
    return rate_mbps


def _ids(fields: Fields) -> list[Any]:
    ids = fields.ids(_ID_STEMS)
    if None in ids or len(set(ids)) < len(ids):
        fields.source.warn(f"{fields.source} has missing or repeated ids. Each row still counts.")
    index = fields.frame.index
    return [f"{index.name} {n}" if i is None else i for i, n in zip(ids, index, strict=True)]
