"""Placement, altitude, sectoring and power: arrays in, arrays out."""

__all__: list[str] = []
