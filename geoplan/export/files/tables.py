"""Tables for spreadsheets."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# A spreadsheet runs a cell that starts with one of these signs, or with its full-width form.
# Where the list separator is a semicolon, a cell also starts after one, whatever the quotes say.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])')
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)


def csv_bytes(rows: Sequence[Mapping[str, Any]], header: Iterable[str] = ()) -> bytes:
    """Return rows as UTF-8 CSV in which text stays text. `header` names columns that come first."""
    names = list(dict.fromkeys([*header, *(key for row in rows for key in row)]))
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_inert, names))
    writer.writerows([_inert(row.get(name)) for name in names] for row in rows)
    text = buffer.getvalue()
    # Without the byte order mark, Excel reads UTF-8 in the system's legacy code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def _inert(value: Any) -> Any:
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return _FORMULA.sub("'", value)
