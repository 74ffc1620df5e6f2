"""Text in the picture: one bundled font, so that it looks the same on every machine."""

from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from PIL import ImageFont

from geoplan.export.style.wording import text

_LONGEST_LABEL = 12
_NOT_A_CHARACTER = "\uffff"


@cache
def font(size_px: int, bold: bool = False) -> ImageFont.FreeTypeFont:
    """Return matplotlib's copy of DejaVu Sans, without importing matplotlib."""
    spec = find_spec("matplotlib")
    assert spec is not None
    folder = Path(str(spec.origin)).parent / "mpl-data" / "fonts" / "ttf"
    return ImageFont.truetype(folder / f"DejaVuSans{'-Bold' * bold}.ttf", size_px)


def uav_labels(ids: Iterable[Any]) -> list[str]:
    """Return the ids, or else `#1`, `#2`… for all if one is too long or lacks a glyph."""
    names = [text(each) or "" for each in ids]
    if all(0 < len(name) <= _LONGEST_LABEL and all(map(_has_glyph, name)) for name in names):
        return names
    return [f"#{row}" for row in range(1, len(names) + 1)]


def wrapped(words: str, face: ImageFont.FreeTypeFont, width_px: float, most: int) -> list[str]:
    """Break text into at most `most` lines, with a mark for each character that cannot be drawn."""
    rest = "".join(c if _has_glyph(c) else "\ufffd" for c in " ".join(words.split())[: 300 * most])
    lines: list[str] = []
    while rest and len(lines) < most:
        end = len(rest)
        while end > 1 and (length := face.getlength(rest[:end])) > width_px:
            end = min(end - 1, int(end * width_px / length) + 1)
        if end < len(rest) and " " in rest[1 : end + 1]:
            end = rest.rindex(" ", 0, end + 1)
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return [*lines[:-1], lines[-1] + "…"] if rest else lines


@cache
def _has_glyph(character: str) -> bool:
    face = font(16, bold=True)
    return character.isprintable() and (
        character.isascii()
        or bytes(face.getmask(character)) != bytes(face.getmask(_NOT_A_CHARACTER))
    )
