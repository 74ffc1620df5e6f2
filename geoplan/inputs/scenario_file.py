"""Find the sample's scenario file, and read any, also as Windows editors save it."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from geoplan._runtime.feedback import log
from geoplan.errors import InputError
from geoplan.inputs.files.limits import check_limit
from geoplan.inputs.files.text import decode
from geoplan.settings.options import FILE_INPUTS, flatten

_MAX_BYTES = 10_000_000
_PATH_KEYS = {*FILE_INPUTS, "cache"}
_TOKEN = re.compile(
    r"""\#.*|"{3}[\s\S]*?"{3,5}|'{3}[\s\S]*?'{3,5}
    |(?P<key>[\w-]++|"[\w.-]+"|'[\w.-]+')(?P<equals>[^\S\n]*=)?
    |'[^'\n]*'|(?P<quote>")|(?P<space>[^\S\n\t ])""",
    re.VERBOSE,
)
_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*"')
# What a program writes for a path. No path holds a line break or a tab, so \n and \t are not here.
_ESCAPED_PATH = re.compile(r'"(?:[^"\\\n]|\\[\\"]|\\u[0-9a-fA-F]{4})*"(?=\s*(?:[,\]}#]|$))', re.M)
_TYPED_PATH = re.compile(r'"[^"\n]*"')
_PACKAGE = Path(__file__).resolve().parent.parent


def read_settings(path: Path) -> dict[str, Any]:
    """Return a scenario file's settings by dotted key. Its paths count from its own folder."""
    text = _mended(_read_text(path))
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {_explain(error, text)}") from None
    folder = path.absolute().parent
    try:
        return flatten(_with_native_paths(tables, folder), folder)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_text(path: Path) -> str:
    try:
        check_limit(path, path.stat().st_size, _MAX_BYTES, "bytes", "Give a scenario file in TOML")
        text, assumed = decode(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read the scenario {path}: {error.strerror}. Check the path."
        ) from None
    if assumed:
        log.warning("%s is not UTF-8 and was read as %s. Save it as UTF-8.", path, assumed)
    return re.sub(r"\r\n?", "\n", text)


def _mended(text: str) -> str:
    """Escape the backslashes of Windows paths, and make odd spaces outside strings plain."""
    parts, at, key = [], 0, ""
    while token := _TOKEN.search(text, at):
        parts.append(text[at : token.start()])
        piece, at = token[0], token.end()
        if token["equals"]:
            key = token["key"].strip("\"'").rpartition(".")[2].replace("-", "_")
            piece = token["key"] + " ="
        elif token["space"]:
            piece = " "
        elif token["quote"]:
            piece, at = _string(text, token.start(), key in _PATH_KEYS)
        parts.append(piece)
    return "".join(parts) + text[at:]


def _string(text: str, start: int, is_path: bool) -> tuple[str, int]:
    """Return the string in double quotes that starts here, as valid TOML, and where it ends."""
    if match := (_ESCAPED_PATH if is_path else _STRING).match(text, start):
        return match[0], match.end()
    if match := _TYPED_PATH.match(text, start):
        return match[0].replace("\\", "\\\\"), match.end()
    return '"', start + 1


def _with_native_paths(value: Any, folder: Path, key: str = "") -> Any:
    """Let paths that were typed on Windows work on other systems too."""
    if isinstance(value, dict):
        return {name: _with_native_paths(each, folder, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_native_paths(each, folder, key) for each in value]
    if isinstance(value, str) and key.rpartition(".")[2].replace("-", "_") in _PATH_KEYS:
        if "\0" in value or not value.strip():
            raise InputError(f"{key} is {value!r}. Give the path of a file, or remove the line.")
        if "\\" in value and not os.path.lexists(folder / value):
            return value.replace("\\", "/")
    return value


def _explain(error: Exception, text: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    line = lines[int(number[1]) - 1 if number else -1].strip()
    remedy = "Mend that line"
    if re.search("[“”„‘’«»]", line):
        remedy = 'Replace its curly quotes with straight ones (")'
    elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        remedy = "Write decimals with a point"
    elif "\\" in line:
        remedy = "Put text with backslashes in single quotes"
    elif re.search(r"""=\s*[^\s"'\[{]""", line) and "Cannot overwrite" not in str(error):
        remedy = 'Put text in quotes, as in target = "90%" or ceiling = "400 ft"'
    return f"{error}{f' in {line[:80]!r}' if line else ''}. {remedy}."


def sample_scenario() -> Path:
    """Return the scenario file of North Beach."""
    installed = _PACKAGE / "data"
    return (installed if installed.is_dir() else _PACKAGE.parent / "data") / "north_beach.toml"
