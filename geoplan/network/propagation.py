"""Which channel model a radio's settings call for."""

from geoplan.city.model import City
from geoplan.network.calibrated import calibrated
from geoplan.network.channel import ChannelModel, FormulaChannel
from geoplan.settings import Radio


def channel_for(city: City, radio: Radio) -> ChannelModel:
    """Return what becomes of a radio's signal in a city."""
    return calibrated(FormulaChannel(city, radio), city, radio)
