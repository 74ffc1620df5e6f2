"""Any raster to one grid in the local frame: the terrain, and the obstacles on it."""
