"""Fit a channel model to measurements, and check the fit on blocks that it did not see."""
