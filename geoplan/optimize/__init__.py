"""Placement, altitude, sectoring and power: arrays in, arrays out."""

from geoplan.optimize.placement.packing import pack_circles

__all__ = ["pack_circles"]
