"""A result as files and maps, and back. Internal."""

__all__: list[str] = []
