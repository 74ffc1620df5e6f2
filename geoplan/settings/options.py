"""Merge a scenario file's tables with options and ``--set`` values, and explain what is wrong."""

import difflib
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from geoplan._version import FORMAT_VERSION
from geoplan.errors import InputError
from geoplan.settings import Inputs, Radio, Scenario, Section, UavType
from geoplan.settings.radio import RADIO_PRESETS

SECTIONS: dict[str, type[Section]] = {
    name: field.annotation
    for name, field in Scenario.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
}
KEYS = [name for name in Scenario.model_fields if name not in SECTIONS] + [
    f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields
]
FILE_INPUTS = [name for name, f in Inputs.model_fields.items() if "Path" in str(f.annotation)]
_BOX_INPUTS = ("area", "flight_area")
_LIST_INPUTS = ("dtm", "no_fly")

# Command-line options and Python keywords, and the settings that they stand for.
OPTIONS = {
    **{name: name for name in ("uavs", "target", "objective", "effort", "seed")},
    **{name.removesuffix("_m"): f"inputs.{name}" for name in Inputs.model_fields},
    "min_height": "flight.min_height_m",
    "ceiling": "flight.ceiling_m",
    "clearance": "flight.clearance_m",
    "radio": "radio.preset",
    "max_range": "radio.max_range_m",
    "tether_length": "backhaul.tether_length_m",
    "method": "placement.method",
}


def setting_key(name: str) -> str:
    """Return the dotted key for a key or an option's name, or suggest the nearest one."""
    spelled = name.strip().replace("-", "_")
    if spelled in OPTIONS or spelled in KEYS:
        return OPTIONS.get(spelled, spelled)
    if spelled == "scheduler":
        raise InputError(
            "scheduler is not a setting, since it does not change the plan. Give it as "
            "--scheduler ADDRESS, or as a keyword of plan or evaluate."
        )
    # A right name in the wrong table is the commonest slip, so last parts are matched too.
    known = {key.rpartition(".")[2]: key for key in KEYS} | OPTIONS | {key: key for key in KEYS}
    spelled = spelled.lower()
    near = difflib.get_close_matches(spelled, known, 1, 0.8) or difflib.get_close_matches(
        spelled.rpartition(".")[2], known, 1
    )
    remedy = f"Did you mean {known[near[0]]}?" if near else "See docs/settings.md for the list."
    raise InputError(f"There is no setting named {name!r}. {remedy}")


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split ``section.key=value``. The value is read as TOML where it can be, else as text."""
    name, equals, value = text.partition("=")
    if not equals or not value.strip():
        raise InputError(f"--set {text} gives no value. Write it as --set section.key=value.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value.strip()


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Split ``key=A,B,C`` into its dotted key and its values, with paths made absolute."""
    name, _, listed = text.partition("=")
    if not all(part.strip() for part in listed.split(",")):
        raise InputError(f"--vary {text} lacks a value. Write it as --vary KEY=A,B,C.")
    _, values = parse_assignment(f"{name}=[{listed}]")
    if not isinstance(values, list):
        values = [parse_assignment(f"{name}={part}")[1] for part in listed.split(",")]
    key = setting_key(name)
    return key, [flatten({key: value}).get(key, value) for value in values]


def flatten(tables: Mapping[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Return values by dotted key, with paths made absolute from `folder` or from here."""
    version = tables.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"The scenario has format version {version}, and this geoplan reads up to "
            f"{FORMAT_VERSION}. Upgrade geoplan."
        )
    flat: dict[str, Any] = {}
    for name, value in _leaves(tables):
        key = setting_key(name)
        if key in flat:
            raise InputError(f"{key} is given twice, once as {name}. Remove one.")
        section, _, field = key.partition(".")
        if section == "inputs" and field in FILE_INPUTS:
            value = _box_or_path(field, value, folder or Path.cwd())
        flat[key] = value
    return flat


def resolve(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> Scenario:
    """Validate flattened settings with `overrides` laid over `base`."""
    values = dict(base)
    old_preset = values.get("radio.preset", "mmwave-28")
    if overrides.get("radio.preset", old_preset) != old_preset:
        # A saved scenario spells out its preset, and those values must not mask the new one's.
        defaults = {key: field.default for key, field in Radio.model_fields.items()}
        for key, value in (defaults | RADIO_PRESETS.get(str(old_preset), {})).items():
            if values.get(f"radio.{key}") == value:
                values.pop(f"radio.{key}", None)
    tables: dict[str, Any] = {}
    for key, value in {**values, **overrides}.items():
        section, _, field = key.rpartition(".")
        (tables.setdefault(section, {}) if section else tables)[field] = value
    try:
        return Scenario.model_validate(tables)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def _leaves(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tables.items():
        if isinstance(value, Mapping) and name == "fleet":
            yield name, [value]
        elif isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name}", value


def _box_or_path(field: str, value: Any, folder: Path) -> Any:
    option = "--" + field.replace("_", "-")
    if field in _BOX_INPUTS and (box := _as_numbers(value)) is not None:
        if len(box) != 4 or not (
            max(abs(box[0]), abs(box[2])) <= 180 and -90 <= box[1] < box[3] <= 90
        ):
            raise InputError(
                f"{option} {value} is not a box. Give west,south,east,north in degrees, "
                "longitudes first, as in -122.42,37.79,-122.40,37.81."
            )
        return box
    if field in _LIST_INPUTS and isinstance(value, list | tuple) and value:
        paths = tuple(_box_or_path("", part, folder) for part in value)
        return paths if len(paths) > 1 else paths[0]
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{option} is {value!r}. Give the path of a file.")
    return Path(os.path.normpath(folder / os.path.expanduser(value)))  # noqa: PTH111


def _as_numbers(value: Any) -> tuple[float, ...] | None:
    try:
        return tuple(map(float, value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        return None


def _explain(error: ValidationError) -> str:
    flags = {key: " (--" + name.replace("_", "-") + ")" for name, key in OPTIONS.items()}
    faults: dict[str, str] = {}
    for fault in error.errors():
        place = fault["loc"]
        key = ".".join(str(part) for part in place[:2])
        if len(place) > 2 and place[0] == "fleet":
            key = f"{place[2]} of fleet type {int(place[1]) + 1}"
            if fault["type"] == "extra_forbidden":
                near = difflib.get_close_matches(str(place[2]), UavType.model_fields, 1, 0)
                faults[key] = f"{key} does not exist. Did you mean {near[0]}?"
        rule = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        given = "" if isinstance(fault["input"], dict) else f" is {fault['input']!r}"
        faults.setdefault(key, f"{key}{flags.get(key, '')}{given}: {rule}.".removeprefix(": "))
    return " ".join(f"Setting {fault}" for fault in faults.values())
