"""The ground, and the obstacles that surface rasters put on it."""
