"""Maximal covering over a matrix of candidates and points."""
