"""The heights of a plan's UAVs, stations and hops, which its layers hold in two dimensions."""

from geoplan.export.formats.kml import ABSOLUTE, RELATIVE, Position
from geoplan.export.style.labels import Record
from geoplan.export.style.wording import text
from geoplan.results.result import Result


class Heights:
    """Altitudes in the terrain's datum, or heights above the ground if there is no terrain."""

    def __init__(self, result: Result) -> None:
        self.mode = ABSOLUTE if result.uavs["altitude_amsl_m"].notna().all() else RELATIVE
        self._uavs = {text(uav["id"]): uav for uav in result.uavs.to_dict("records")}
        places = [] if result.stations is None else result.stations.to_dict("records")
        self._places = {(place["kind"], text(place["id"])): place for place in places}

    def position(self, point: Record) -> Position:
        """Return where a UAV, a station's antenna or a launch site is, in `mode`."""
        column = "altitude_amsl_m" if self.mode == ABSOLUTE else "height_agl_m"
        return point["geometry"].x, point["geometry"].y, point[column]

    def hop(self, hop: Record) -> list[Position]:
        """Return the ends of a hop or a cable, in `mode`."""
        is_relay = hop["kind"] == "relay"
        start = self._uavs[text(hop["from"])] if is_relay else self._places[_start(hop)]
        return [self.position(start), self.position(self._uavs[text(hop["to"])])]


def _start(hop: Record) -> tuple[str, str | None]:
    """Return the kind and the id of a hop's place on the ground. Ids repeat between kinds."""
    return "launch-site" if hop["kind"] == "tether" else "station", text(hop["from"])
