"""Files to scenes, demand and airspace. Every CRS, unit and encoding ends here. Internal."""
