"""Footprints, and what their attributes mean: tags, heights, units and parts."""
