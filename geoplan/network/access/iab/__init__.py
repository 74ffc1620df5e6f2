"""Integrated access and backhaul (IAB), after Fouda, Ibrahim, Güvenç and Ghosh (2019)."""
