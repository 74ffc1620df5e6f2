"""What the shell offers for options that take one of a few words."""

from collections.abc import Callable

_WITH_CHOICES = ("radio", "method", "effort", "objective")


def completer(option: str) -> Callable[[], list[str]] | None:
    """Return the function that lists an option's choices, if it has any."""
    return (lambda: _choices(option)) if option in _WITH_CHOICES else None


def _choices(option: str) -> list[str]:
    from geoplan.settings import Scenario
    from geoplan.settings.base import choices
    from geoplan.settings.radio import RADIO_PRESETS
    from geoplan.settings.stages import Placement

    if option == "radio":
        return list(RADIO_PRESETS)
    return choices((Placement if option == "method" else Scenario).model_fields[option])
