"""Any raster to one grid in the local frame."""
