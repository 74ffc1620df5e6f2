"""A plan's map as a picture, under its headline."""

from functools import partial

from geoplan.export.formats._records import SingleFile
from geoplan.export.picture import picture_png

FORMAT = SingleFile(".png", partial(picture_png, width_px=2000, titled=True))
