"""Path loss, antennas, SINR and rates as plain formulas. Internal."""
