"""Any raster or point cloud to one grid in the local frame: the terrain, and what stands on it."""
