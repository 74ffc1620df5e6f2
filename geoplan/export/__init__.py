"""A result as files and maps, and back. Internal."""
