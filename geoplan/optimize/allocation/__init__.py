"""Subcarriers and their powers within one sector."""

from geoplan.optimize.allocation.methods import METHODS, allocate
from geoplan.optimize.allocation.problem import Allocation, SectorProblem

__all__ = ["METHODS", "Allocation", "SectorProblem", "allocate"]
