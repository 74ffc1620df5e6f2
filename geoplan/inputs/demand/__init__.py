"""The people to serve: points, polygons or a density raster."""
