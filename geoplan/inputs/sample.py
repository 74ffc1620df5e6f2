"""Find the sample city, in a clone or in an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def sample_scenario() -> Path:
    """Return the scenario file of North Beach."""
    installed = _PACKAGE / "data"
    return (installed if installed.is_dir() else _PACKAGE.parent / "data") / "north_beach.toml"
