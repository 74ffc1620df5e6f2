"""Antenna patterns, as plain formulas."""
