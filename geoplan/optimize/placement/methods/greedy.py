"""Add the candidate that gains most, again and again, and never move one."""

from geoplan.optimize.placement.methods import PlacementMethod

METHOD = PlacementMethod(lambda _, placer, uavs: placer.placed(placer.greedy(uavs)), order=3)
