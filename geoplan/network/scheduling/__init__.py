"""Association, and the sharing of time, subcarriers and power among users."""
