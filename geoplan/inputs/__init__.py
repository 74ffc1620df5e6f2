"""Files to scenes, demand and airspace. Every CRS, unit and encoding ends here. Internal."""

__all__: list[str] = []
