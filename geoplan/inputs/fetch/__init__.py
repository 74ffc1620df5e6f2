"""Download footprints and terrain. Nothing else in geoplan uses the network."""
