"""Reruns of the papers whose methods geoplan uses. They are not part of the installed package."""
