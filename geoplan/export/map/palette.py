"""The map's colors, from schemes made for color-blind readers."""

import numpy as np

from geoplan._arrays import Floats

# Okabe and Ito's set without black, which is the holes', and with Paul Tol's purple.
UAVS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#aa4499"]
# From Paul Tol's muted and light sets, for cells that meet all eight.
MORE_UAVS = ["#332288", "#44bb99", "#882255", "#bbcc33", "#117733", "#ffaabb", "#99ddff", "#ee8866"]
DONOR = "#999933"
HOLE = "#2b2d36"
GOOD = "#56b4e9"
BAD = "#d55e00"
CAUTION = "#e69f00"
NO_FLY = "#b2182b"
INK = "#1c2430"
VIRIDIS = ["#482878", "#3e4a89", "#2a788e", "#22a884", "#7ad151", "#fde725"]
BUILDINGS = ["#efefed", "#dededd", "#c9cacc", "#b2b5b9", "#999da5", "#80858f"]
ASSUMED = "#dcc9a3"
OBSTACLES = ["#d5dfcf", "#c0d0b8", "#a8be9e", "#8ca882", "#708f67", "#55754e"]


def uav_colors(xy: Floats) -> list[str]:
    """Give each UAV the color whose nearest earlier wearer is farthest away."""
    chosen = np.zeros(len(xy), int)
    for index, position in enumerate(xy):
        nearest = np.full(len(UAVS), np.inf)
        np.minimum.at(nearest, chosen[:index], np.hypot(*(xy[:index] - position).T))
        chosen[index] = nearest.argmax()
    return [UAVS[index] for index in chosen]
