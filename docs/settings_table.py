"""Write docs/settings.md from the settings themselves: ``python docs/settings_table.py``."""

from pathlib import Path

from geoplan.settings import Scenario, Section, UavType
from geoplan.settings.base import choices
from geoplan.settings.options import OPTIONS, SECTIONS

FLAGS = {key: f"`{option.flag}`" for key, option in OPTIONS.items() if option.declared.groups}
HEAD = r"""# Settings

A scenario is a TOML file; `geoplan init` writes a commented one. Its relative paths count from
its own folder. Options override it, but for [restrictions](inputs.md#restrictions), and
`--set section.key=value` reaches any setting. In Python
an option is a keyword with underscores, and the rest go in `set={"section.key": value}`.
An option's name also works as a top-level key: `radio = "line-of-sight"`, `ceiling = 90`.

Radio values shown are those of the default preset; see [radio](radio.md) for the others.

## Files saved on Windows

Byte-order marks, UTF-16, cp1252 and CRLF all load. In the path of an input, a single backslash
separates folders and is never an escape, so `dtm = "data\new\terrain.tif"` means what it says,
on any system. Doubled backslashes and `\uXXXX` keep their TOML meaning in a path that has no
other backslash. Curly quotes are refused with their line, and a mistyped key gets the nearest
right one.
"""


def table(section: type[Section], prefix: str, defaults: Section) -> list[str]:
    """Return the Markdown table of one section."""
    rows = ["| Key | Option | Default | Meaning |", "|---|---|---|---|"]
    for name, field in section.model_fields.items():
        if prefix or name not in (*SECTIONS, "fleet"):
            value = getattr(defaults, name, None)
            default = "" if value in (None, ()) else f"`{str(value).lower()}`"
            words = ", ".join(f"`{word}`" for word in choices(field))
            meaning = " ".join(f"{field.description} {words and f'One of {words}.'}".split())
            rows.append(f"| `{name}` | {FLAGS.get(prefix + name, '')} | {default} | {meaning} |")
    return rows


def page() -> str:
    """Return the whole page."""
    defaults = Scenario()
    lines = [HEAD, "## Top level", "", *table(Scenario, "", defaults)]
    for name, section in SECTIONS.items():
        lines += ["", f"## `[{name}]`", "", f"{section.__doc__}", ""]
        lines += table(section, f"{name}.", getattr(defaults, name))
    lines += ["", "## `[[fleet]]`", "", f"{UavType.__doc__}", ""]
    lines += table(UavType, "fleet.", UavType.model_construct())
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page(), encoding="utf-8", newline="\n")
