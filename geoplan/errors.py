"""The errors that geoplan raises on purpose."""


class GeoplanError(Exception):
    """Something that the user can mend. The message names the cause and the remedy."""


class InputError(GeoplanError, ValueError):
    """A file or setting cannot be used as it is."""


class OutputError(GeoplanError, OSError):
    """A result cannot be written. Whatever was there before is left whole."""
