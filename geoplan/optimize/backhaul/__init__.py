"""Pointing of ground stations, and repair of layouts that lack backhaul."""
