"""The scene, line of sight, environment, demand and airspace. Internal."""
