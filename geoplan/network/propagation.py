"""Which channel model a radio's settings call for, and where it does not hold."""

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.model import City
from geoplan.network.calibrated import calibrated
from geoplan.network.channel import ChannelModel, FormulaChannel
from geoplan.network.traced_channel import ShadowChannel, TracedChannel
from geoplan.radio.propagation import is_traced, range_warnings
from geoplan.settings import Radio


def channel_for(city: City, radio: Radio) -> ChannelModel:
    """Return what becomes of a radio's signal in a city."""
    model = TracedChannel if is_traced(radio) else FormulaChannel
    return calibrated(model(city, radio), city, radio)


def cheap_channel_for(city: City, radio: Radio) -> ChannelModel:
    """Return a likeness of that, with which a search can try thousands of positions."""
    model = ShadowChannel if is_traced(radio) else FormulaChannel
    return calibrated(model(city, radio), city, radio)


def warn_of_limits(
    city: City,
    radio: Radio,
    uav_heights_m: Floats,
    user_height_m: float,
    farthest_m: float,
    warnings: Warnings,
) -> None:
    """Say where some links are outside what their models were made for."""
    for message in range_warnings(radio, uav_heights_m, user_height_m, farthest_m):
        warnings.add(message)
    if is_traced(radio) and city.structures is not None:
        warnings.add(
            "Buildings that come from a raster have no walls to trace: they block, but reflect "
            "nothing, and a link behind one gets a typical loss that may be 10 dB off. Give their "
            "footprints with --buildings."
        )
