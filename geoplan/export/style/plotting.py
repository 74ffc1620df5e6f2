"""Drawing with matplotlib so that a plan looks the same whoever saves it, and text stays text."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.font_manager import FontProperties, findfont, get_font

from geoplan.export.style import palette
from geoplan.export.style.wording import text

_LONGEST_LABEL = 12
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.color": palette.INK,
    "axes.autolimit_mode": "round_numbers",
    "svg.fonttype": "none",
    "svg.hashsalt": "geoplan",  # Without one, an SVG's ids are random.
}
_drawing = threading.RLock()


@contextmanager
def own_style() -> Iterator[None]:
    """Set a caller's own matplotlib settings aside, for one thread at a time, and restore them."""
    with _drawing, matplotlib.style.context(["default", _STYLE]):
        yield


def drawable(words: str) -> str:
    """Return text with a mark for each character that the font lacks."""
    faces = [FontProperties(family="DejaVu Sans", weight=weight) for weight in ("normal", "bold")]
    fonts = [get_font(findfont(face)) for face in faces]
    return "".join(
        c if c.isprintable() and all(font.get_char_index(ord(c)) for font in fonts) else "\ufffd"
        for c in words
    )


def uav_labels(ids: Iterable[Any]) -> list[str]:
    """Return the ids, or else `#1`, `#2`… for all if one is too long or lacks a glyph."""
    names = [text(each) or "" for each in ids]
    if all(0 < len(name) <= _LONGEST_LABEL and drawable(name) == name for name in names):
        return names
    return [f"#{row}" for row in range(1, len(names) + 1)]
