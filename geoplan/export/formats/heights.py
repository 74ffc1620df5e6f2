"""The heights of a plan's UAVs, stations and hops, which its layers hold in two dimensions."""

import math
from typing import Any

import numpy as np
import shapely

from geoplan.export.formats.kml import ABSOLUTE, RELATIVE, Position
from geoplan.export.map.wording import text
from geoplan.planning.result import Result

Record = dict[str, Any]


class Heights:
    """Altitudes in the terrain's datum, or heights above the ground if there is no terrain."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self.mode = ABSOLUTE if result.uavs["altitude_amsl_m"].notna().all() else RELATIVE
        self._uavs = {text(uav["id"]): uav for uav in result.uavs.to_dict("records")}
        places = [] if result.stations is None else result.stations.to_dict("records")
        self._places = {(place["kind"], text(place["id"])): place for place in places}
        self._altitudes_m: dict[tuple[str, str | None], float] = {}
        if self.mode == ABSOLUTE and result.backhaul is not None:
            lines = result.backhaul.geometry.to_crs(result.crs)
            for hop, line in zip(result.backhaul.to_dict("records"), lines, strict=True):
                if hop["kind"] != "relay":
                    self._altitudes_m[_start(hop)] = self._start_altitude_m(hop, line)

    def uav(self, uav: Record) -> Position:
        """Return where a UAV hovers, in `mode`."""
        column = "altitude_amsl_m" if self.mode == ABSOLUTE else "height_agl_m"
        return uav["geometry"].x, uav["geometry"].y, uav[column]

    def place(self, place: Record) -> tuple[Position, str]:
        """Return where a station's antenna or a launch site is, and the mode of its height."""
        x, y = place["geometry"].x, place["geometry"].y
        altitude_m = self._altitudes_m.get((place["kind"], text(place["id"])))
        if altitude_m is None:
            return (x, y, place["height_agl_m"]), RELATIVE
        return (x, y, altitude_m), ABSOLUTE

    def hop(self, hop: Record) -> list[Position]:
        """Return the ends of a hop or a cable, in `mode`."""
        end = self.uav(self._uavs[text(hop["to"])])
        if hop["kind"] == "relay":
            return [self.uav(self._uavs[text(hop["from"])]), end]
        return [self.place(self._places[_start(hop)])[0], end]

    def _start_altitude_m(self, hop: Record, line: shapely.LineString) -> float:
        """Find it from the hop's length, since a station may stand beyond the saved terrain."""
        uav, terrain = self._uavs[text(hop["to"])], self._result.terrain
        rise_m = math.sqrt(max(hop["length_m"] ** 2 - line.length**2, 0))
        start_xy = shapely.get_coordinates(line)[:1]
        ground_m = terrain.pixel_values(start_xy)[0] if terrain else np.nan
        if np.isnan(ground_m):
            ground_m = uav["altitude_amsl_m"] - uav["height_above_launch_m"]
        is_above = ground_m + self._places[_start(hop)]["height_agl_m"] > uav["altitude_amsl_m"]
        return float(uav["altitude_amsl_m"] + (rise_m if is_above else -rise_m))


def _start(hop: Record) -> tuple[str, str | None]:
    """Return the kind and the id of a hop's place on the ground. Ids repeat between kinds."""
    return "launch-site" if hop["kind"] == "tether" else "station", text(hop["from"])
