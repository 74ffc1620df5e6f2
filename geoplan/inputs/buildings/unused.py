"""Name the numeric columns that were not used, where one could be a height or storeys."""

import re

import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import first_few
from geoplan.inputs.buildings import columns, structures
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.lengths import parse_lengths

_SAMPLE = 200
_SPARSE_SHARE = 0.1
_MUCH_TALLER = 1.25
_GREATEST = 3000
_YEARS = (1000, 2100)
_HEIGHT = re.compile(
    r"heigh|hgt|h(oe|ö)he|hauteur|hoogte|altura|altezza|wysok|korkeus|h[oöø]j?y?d|\b(h|ht|top)\b"
)
_STOREYS = re.compile(
    r"floor|\bflrs?\b|store?y|stories|levels|\blvls?\b|[eé]tage|niveaux|geschoss|stockwerk|"
    r"bouwla|verdieping|planta|\bpisos?\b|piani|andares|kondygn|kerro|podla[zž]|v[aå]ning"
)
_NO_MEASURE = re.compile(
    r"\b([a-z]?[fgou]?id|uuid|osmid|objectid|bin|bbl|key|ref|index|no|nr|cat|zip|x|y|lon|lat|layer|"
    r"ele|min|unit|units)\b|ident|area|fl(ae|ä)che|\bopp\b|\bsq|surface|volume|leng|perim|width|"
    r"year|jahr|jaar|annee|date|time|version|code|type|class|status|source|quelle|addr|house ?n|"
    r"postc|accura|\bprec|confid|rmse|longitude|latitude|under|below|unterird|basement|ratio|"
    r"direction|angle|colou?r|\bb3\b|name|phone|capacity|wiki|rank|[qk][uv]alit"
)
_ELEVATION = re.compile(r"(?<!above )ground|base|bottom|abs|elev")


def counts_storeys(name: str) -> bool:
    """Return whether a column's name speaks of storeys, and not of their height or area."""
    text = _spaced(name)
    return bool(_STOREYS.search(text)) and not _HEIGHT.search(text) and not _is_no_measure(text)


def warn_of_unused(
    table: pd.DataFrame, source: Source, used: list[str], heights_m: Floats, lacking: Bools
) -> None:
    """Warn of columns named like a height or storeys, and of any that fills in lacking heights.

    `heights_m` is what each building gets as things stand.
    """
    known = {*used, *columns.find(table, (*columns.KNOWN, *structures.TAGS)), "geometry"}
    # The usual heights give way to a named column, which may have gaps.
    passed_over = columns.find(table, columns.HEIGHTS) if source.settings.height_column else []
    known -= set(passed_over) - set(used)
    is_model = columns.MODEL_TOP in table
    others = []
    for name in table.columns:
        text = _spaced(str(name))
        if name in known or _is_no_measure(text):
            continue
        is_named = counts_storeys(str(name)) or bool(_HEIGHT.search(text))
        is_named = is_named and not _ELEVATION.search(text)
        everywhere = is_named and not is_model and name not in passed_over
        rows = np.flatnonzero((lacking | everywhere) & table[name].notna().to_numpy())
        if not is_named and len(rows) < _SPARSE_SHARE * lacking.sum():
            continue  # A tag of a few, such as a hotel's stars.
        rows = rows[:: len(rows) // _SAMPLE + 1]
        values = parse_lengths(table[name].iloc[rows])[0]
        if not _could_be_heights(values):
            continue
        if not is_named:
            others.append(repr(name))
        elif not np.allclose(values, heights_m[rows], atol=0.05):
            source.warn(f"{source}: {_advice(str(name), values, heights_m[rows])}")
    if others:
        source.warn(
            f"{source}: some buildings state no height, and these columns of numbers are unused: "
            f"{first_few(others)}. Name one that counts floors with --storeys-column, or one that "
            "measures heights with --height-column."
        )


def _advice(name: str, values: Floats, heights_m: Floats) -> str:
    subject = f"the column {name!r} is unused"
    if counts_storeys(name):
        return f"{subject}. If it counts the floors, give --storeys-column {name}."
    if (values > _MUCH_TALLER * heights_m).mean() > 0.5:
        subject += ", and has greater values than the heights that were read"
    floors = " If it counts floors, give --storeys-column." * bool((values % 1 == 0).all())
    return f"{subject}. If it measures the height, give --height-column {name}.{floors}"


def _could_be_heights(values: Floats) -> bool:
    positive = values[values > 0]
    if not len(positive) or np.isfinite(values).mean() < 0.5:
        return False
    are_years = ((positive >= _YEARS[0]) & (positive <= _YEARS[1]) & (positive % 1 == 0)).all()
    return bool(positive.max() > 1 and np.median(positive) < _GREATEST and not are_years)


def _is_no_measure(text: str) -> bool:
    return bool(_NO_MEASURE.search(re.sub(r"\b(no|nr)\b(?= .)", "", text)))


def _spaced(name: str) -> str:
    """Return a name as words in lower case."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()
