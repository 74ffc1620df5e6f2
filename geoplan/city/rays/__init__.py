"""The kernels that trace rays past walls, terrain and raster obstacles."""
