"""The colors, classes and words that the map, picture, report, KMZ and QGIS project share."""
