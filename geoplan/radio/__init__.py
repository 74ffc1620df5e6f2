"""Path loss, antennas, SINR and rates as plain formulas. Internal."""

__all__: list[str] = []
