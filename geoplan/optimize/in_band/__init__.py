"""Access and backhaul in one band, after Fouda, Ibrahim, Güvenç and Ghosh (2019)."""
