"""The formats in which zones are published, and what their fields mean."""
