"""Hops, tethers, routes, and the links of ground stations."""
