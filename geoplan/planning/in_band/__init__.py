"""Plans in which a donor serves users and feeds UAVs in one band."""

from geoplan.planning.in_band.solve import solve_in_band

__all__ = ["solve_in_band"]
