"""Read a vendor's antenna pattern in the MSI/Planet format."""

import re
from dataclasses import dataclass, field

from geoplan._runtime.feedback import Warnings, counted
from geoplan.errors import InputError
from geoplan.inputs.files.text import decode
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.tables.numbers import tidy
from geoplan.radio.antennas.measured import HALF_POWER_DB, MeasuredAntenna
from geoplan.settings import Radio
from geoplan.settings.radio import Pattern

DIPOLE_DBI = 2.15
_MAX_BYTES = 2**20
_CUTS = ("HORIZONTAL", "VERTICAL")
_FEWEST_ROWS = 8
_WIDEST_GAP_DEG = 90.0
_ROUNDING_DB = 0.5
_STEEP_DEG = 30.0
_BAND_RATIO = 1.25
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,2})?"
_ROW = re.compile(rf"({_NUMBER})(?:\s*;\s*|,?\s+)({_NUMBER})|([+-]?[\d.]+),([+-]?[\d.]+)")
_KEYWORD = re.compile(r"([A-Za-z_]+)[\s:=;,]*(.*)")
_GAIN = re.compile(
    rf"(?:[(\[]?(dB[id])[)\]]?)?[\s:=;]*({_NUMBER})[\s;,]*[(\[]?(dB[id])?[)\]]?", re.I
)

Cut = tuple[tuple[float, float], ...]


@dataclass
class _Text:
    """A file's header lines by keyword, and the rows of its cuts."""

    name: str = ""
    header: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[tuple[float, float]]] = field(default_factory=dict)


def with_antenna(radio: Radio, sources: Sources, warnings: Warnings) -> Radio:
    """Return the radio with the pattern of `inputs.antenna_file`, if that is given."""
    source = sources.get("antenna_file")
    if source is None:
        return radio
    if radio.is_geometric:
        raise InputError(
            f"{source}: line-of-sight has no use for an antenna. Remove it or choose another radio."
        )
    if radio.antenna != "array":
        raise InputError(
            f"{source} and radio.antenna = {radio.antenna} both choose the antenna. Remove one."
        )
    data, notes = _read_bytes(source), list[str]()
    try:
        text = decode(data, source.settings.encoding).text
        pattern = parse_msi(text, radio.frequency_ghz, notes)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    for note in notes:
        warnings.add(f"{source}: {note}")
    return radio.with_pattern(pattern)


def parse_msi(text: str, frequency_ghz: float, notes: list[str]) -> Pattern:
    """Return the pattern in an MSI/Planet text, and add to `notes` whatever is doubtful."""
    found = _split(text)
    horizontal, vertical = (_cut(found, name, notes) for name in _CUTS)
    pattern = Pattern(found.name, _gain_dbi(found, notes), _facing(horizontal, notes), vertical)
    _check_band(found.header.get("FREQUENCY", ""), frequency_ghz, notes)
    _check_elevation(pattern, notes)
    return pattern


def _read_bytes(source: Source) -> bytes:
    files = source.files()
    if len(files) != 1:
        raise InputError(
            f"{source} holds {counted(len(files), 'file')}. Name one pattern, as in "
            "patterns.zip/panel.msi."
        )
    with source.explaining(), files[0].open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{source} is over 1 MB, too large for one MSI/Planet pattern. Check it.")
    return data


def _split(text: str) -> _Text:
    found, cut = _Text(), None
    for number, raw in enumerate(text.splitlines(), 1):
        line = tidy(raw).strip(" \t;,\x1a")
        if not line or line.startswith(("#", "!", "//")):
            continue
        if cut and (row := _ROW.fullmatch(line)) and (values := _values(row)):
            found.rows[cut].append(values)
            continue
        match = _KEYWORD.fullmatch(line)
        keyword, value = (match[1].upper(), match[2]) if match else ("", line)
        if keyword in _CUTS and (not value or value.isdecimal()):
            if keyword in found.rows:
                raise InputError(f"line {number} starts a second {keyword} cut. Keep one pattern.")
            cut, found.rows[keyword], found.header[keyword] = keyword, [], value
        elif cut and not keyword:
            raise InputError(
                f"line {number} is {line[:40]!r}, not an angle and an attenuation. Correct it."
            )
        elif keyword not in _CUTS:
            found.header[keyword] = value
            # The first line is the name, whether or not it has the keyword.
            found.name = value if keyword == "NAME" else found.name or line
    return found


def _values(row: re.Match[str]) -> tuple[float, float] | None:
    try:
        angle_deg, below_db = (_number(part) for part in row.groups() if part)
    except ValueError:
        return None
    return angle_deg, below_db


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _cut(found: _Text, name: str, notes: list[str]) -> Cut:
    if name not in found.rows:
        raise InputError(
            f"there is no line '{name} 360'. Give an MSI/Planet file, which has a HORIZONTAL "
            "and a VERTICAL cut."
        )
    rows, stated = found.rows[name], found.header[name]
    by_angle = _by_angle(rows, name)
    if stated and stated.lstrip("0") not in (str(len(rows)), str(len(by_angle))):
        raise InputError(
            f"the {name} cut announces {stated[:10]} rows and has {len(rows)}. "
            "Get a whole copy of the file, or correct the count."
        )
    angles = sorted(by_angle)
    if len(angles) < _FEWEST_ROWS or _widest_gap_deg(angles) > _WIDEST_GAP_DEG:
        raise InputError(
            f"the {name} cut does not go round the circle. Give at least {_FEWEST_ROWS} angles "
            f"from 0 to 359, at most {_WIDEST_GAP_DEG:g}° apart."
        )
    low_db, high_db, sign = min(by_angle.values()), max(by_angle.values()), 1
    if low_db < -_ROUNDING_DB:
        if high_db > _ROUNDING_DB:
            raise InputError(
                f"the {name} cut runs from {low_db:g} to {high_db:g}, which looks like gains. "
                "Give attenuations from the peak in dB, 0 or more."
            )
        notes.append(f"the {name} cut is negative, and is read as dB relative to the peak.")
        sign = -1
    return tuple((angle, max(0.0, sign * by_angle[angle])) for angle in angles)


def _by_angle(rows: list[tuple[float, float]], name: str) -> dict[float, float]:
    by_angle: dict[float, float] = {}
    for angle_deg, below_db in rows:
        if abs(angle_deg) > 360:
            raise InputError(f"the {name} cut has an angle of {angle_deg:g}°. Use 0 to 359.")
        if abs(by_angle.setdefault(angle_deg % 360, below_db) - below_db) > _ROUNDING_DB:
            raise InputError(f"the {name} cut has two values for {angle_deg % 360:g}°. Keep one.")
    return by_angle


def _widest_gap_deg(angles: list[float]) -> float:
    return max(b - a for a, b in zip(angles, [*angles[1:], angles[0] + 360], strict=True))


def _gain_dbi(found: _Text, notes: list[str]) -> float:
    text = found.header.get("GAIN")
    match = _GAIN.fullmatch(text or "")
    if not match:
        fault = "there is no GAIN line" if text is None else f"GAIN is {text[:40]!r}"
        raise InputError(f"{fault}. Write the peak gain as in 'GAIN 17.5 dBi' or 'GAIN 15.35 dBd'.")
    unit = (match[1] or match[3] or "").lower()
    gain_dbi = _number(match[2]) + (0 if unit == "dbi" else DIPOLE_DBI)
    if not -30 <= gain_dbi <= 60:
        raise InputError(f"GAIN is {gain_dbi:g} dBi, outside -30 to 60 dBi. Correct it.")
    if not unit:
        notes.append(
            f"GAIN has no unit, which in this format means dBd, so it is {gain_dbi:g} dBi. "
            "Write dBi or dBd after the number to settle it."
        )
    return gain_dbi


def _facing(horizontal: Cut, notes: list[str]) -> Cut:
    """Return the cut, turned if its front lies outside every strong lobe."""
    peak_db = min(db for _, db in horizontal)
    peaks_deg = [angle for angle, db in horizontal if db == peak_db]
    peak_deg = peaks_deg[len(peaks_deg) // 2]
    _, front_db = min(horizontal, key=lambda row: min(row[0], 360 - row[0]))
    if front_db - peak_db <= HALF_POWER_DB:
        return horizontal
    notes.append(
        f"the HORIZONTAL cut peaks at {peak_deg:g}°, not near 0°. Sectors' azimuths are those of "
        "the peak, so turn the antennas to match."
    )
    return tuple(sorted(((angle - peak_deg) % 360, db) for angle, db in horizontal))


def _check_band(text: str, frequency_ghz: float, notes: list[str]) -> None:
    band = [_number(part) for part in re.findall(r"\d+(?:[.,]\d+)?", text)]
    # The format's unit is MHz, but 3.5 or 3,500 can only mean GHz.
    band_ghz = [value if "ghz" in text.lower() or value < 100 else value / 1000 for value in band]
    if band and not min(band_ghz) / _BAND_RATIO <= frequency_ghz <= max(band_ghz) * _BAND_RATIO:
        notes.append(
            f"its FREQUENCY is {text[:40]}, and the radio's is {1000 * frequency_ghz:g} MHz. "
            "Check the file, or set --radio or radio.frequency_ghz."
        )


def _check_elevation(pattern: Pattern, notes: list[str]) -> None:
    front_db = min(db for angle, db in pattern.vertical if not 90 < angle < 270)
    if front_db > HALF_POWER_DB:
        raise InputError(
            f"the VERTICAL cut stays {front_db:g} dB or more below the peak in front of the "
            "antenna. Give attenuations from the peak, with 0° at the horizon and 90° down."
        )
    if abs(tilt_deg := MeasuredAntenna(pattern).electrical_tilt_deg) > _STEEP_DEG:
        notes.append(
            f"the beam has an electrical tilt of {tilt_deg:g}°. Check that 0° of the VERTICAL "
            "cut is the horizon."
        )
