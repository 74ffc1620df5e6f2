"""The ray tracer. Walls are vertical, so a path is found on the map and then given its heights.

`light` follows one transmitter's power over the walls, and `views` finds the walls that each
receiver sees. Neither depends on the other end, so both are shared among links. `mirrors`, `edges`
and `scatter` then join them into paths, which `tally` adds up in power.

A gain in these kernels is in 1/m²: that of free space is 1/d².
"""
