"""The credit that the providers of the downloaded data require."""

import shapely

from geoplan.settings import Box

_OSM = "© OpenStreetMap contributors, ODbL"
_SOURCE = "https://github.com/tilezen/joerd/blob/master/docs/attribution.md"
_LEGIBLE_CHARACTERS = 420
_WORLD: list[Box] = [(-180, -90, 180, 90)]
# Each provider's required words, and boxes that generously hold the land that it supplies.
_TERRAIN: dict[str, list[Box]] = {
    "ArcticDEM terrain data DEM(s) were created from DigitalGlobe, Inc., imagery and funded under "
    "National Science Foundation awards 1043681, 1559691, and 1542736": [
        (-180, 59, 180, 90),
        (-180, 51, -129, 59),
        (155, 50, 180, 59),
    ],
    "Australia terrain data © Commonwealth of Australia (Geoscience Australia) 2017": [
        (112, -44, 160, -9)
    ],
    "Austria terrain data © offene Daten Österreichs – Digitales Geländemodell (DGM) Österreich": [
        (9.5, 46.3, 17.2, 49.1)
    ],
    "Canada terrain data contains information licensed under the Open Government Licence – "
    "Canada": [(-141.1, 41.6, -52, 84)],
    "Europe terrain data produced using Copernicus data and information funded by the European "
    "Union - EU-DEM layers": [(-32, 27, 45, 72)],
    "Global ETOPO1 terrain data U.S. National Oceanic and Atmospheric Administration": _WORLD,
    "Mexico terrain data source: INEGI, Continental relief, 2016": [(-119, 14, -86, 33)],
    "New Zealand terrain data Copyright 2011 Crown copyright (c) Land Information New Zealand and "
    "the New Zealand Government (All rights reserved)": [(165, -48, 180, -34)],
    "Norway terrain data © Kartverket": [(4, 57.9, 32, 81)],
    "United Kingdom terrain data © Environment Agency copyright and/or database right 2015. All "
    "rights reserved": [(-8.7, 49.8, 1.8, 58.9)],
    "United States 3DEP (formerly NED) and global GMTED2010 and SRTM terrain data courtesy of the "
    "U.S. Geological Survey": _WORLD,
}


def short_credit(box: Box) -> str:
    """Return the credit for a map: the words of those providers whose data may lie in a box."""
    here = shapely.box(*box).buffer(0.02)
    lines = [
        words
        for words, boxes in _TERRAIN.items()
        if any(here.intersects(shapely.box(*each)) for each in boxes)
    ]
    if sum(map(len, lines)) > _LEGIBLE_CHARACTERS:  # Keep the providers, and drop their regions.
        lines = [words.partition(" terrain data ")[2] for words in lines]
    return "; ".join([_OSM, "terrain: Mapzen", *lines])


def full_notice() -> str:
    """Return the notice to pass on with the files."""
    terrain = "".join(f"* {words}\n" for words in ("Mapzen", *_TERRAIN))
    return (
        "Keep this notice with the data, and with whatever is made from them.\n\n"
        f"Buildings and structures: {_OSM}\nhttps://www.openstreetmap.org/copyright\n\n"
        f"Terrain: Terrain Tiles, cropped and with the sea floor raised.\n{_SOURCE}\n\n{terrain}"
    )
