"""A finished plan as figures, layers and rasters, and probes of a city. Internal."""
