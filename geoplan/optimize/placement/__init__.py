"""Where UAVs hover, and how high."""
