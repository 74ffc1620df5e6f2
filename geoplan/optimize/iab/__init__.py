"""Positions and powers of UAVs that are fed in band."""
