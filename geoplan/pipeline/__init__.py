"""The stages of a plan, and the search for a target. Internal."""
