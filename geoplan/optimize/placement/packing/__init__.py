"""Circle packing, after Namvar and Afghah."""
