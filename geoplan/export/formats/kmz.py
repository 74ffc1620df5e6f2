"""A plan for Google Earth, with its UAVs and hops at their heights."""

import io
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
import shapely
from PIL import Image, ImageDraw

from geoplan.export.files.zipping import zipped
from geoplan.export.formats import _kml as kml
from geoplan.export.map.headline import add_headline
from geoplan.export.map.page import MapPage
from geoplan.export.map.projection import MapProjection, png
from geoplan.export.style import features, palette
from geoplan.export.style.coloring import (
    MOST_SECTORS_SHOWN,
    colors_by_id,
    plan_colors,
    server_classes,
)
from geoplan.export.style.features import Record
from geoplan.export.style.wording import number, text
from geoplan.results.result import Result

_COVERAGE = "files/coverage.png"
_HEIGHT_NOTES = {
    kml.ABSOLUTE: "Altitudes are in the vertical datum of the plan's terrain, and the viewer takes "
    "them as above sea level. If the two differ, everything is drawn too high or too low by the "
    "difference: up to about 100 m for a terrain of ellipsoidal heights.",
    kml.RELATIVE: "The plan has no terrain. Heights are drawn above the viewer's own ground, whose "
    "hills the plan knows nothing of.",
}


def kmz_bytes(result: Result) -> bytes:
    """Return the content of a KMZ file that refers to nothing outside it."""
    globe = _Globe(result)
    globe.add_uavs()
    globe.add_backhaul()
    globe.add_sectors()
    globe.add_users()
    globe.add_airspace()
    coverage = globe.add_coverage()
    # KML wants a document's styles before its features.
    globe.document[:] = sorted(globe.document, key=lambda child: child.tag == "Folder")
    document = tostring(globe.root, "utf-8", xml_declaration=True)
    return zipped({"doc.kml": document, kml.ICON: _icon(), _COVERAGE: coverage})


class _Globe:
    """The KML document of one plan, with the words and colors of its map."""

    def __init__(self, result: Result) -> None:
        self.result, self.heights, self.colors = result, Heights(result), plan_colors(result)
        self.names = features.uav_names(result)
        longitude = float(shapely.get_coordinates(result.area.geometry)[0, 0])
        self.view = MapProjection(result.crs, longitude, projection="eqc")
        add_headline(page := MapPage(self.view, []), result)
        notes = [page.subtitle, *page.alerts, _HEIGHT_NOTES[self.heights.mode], *page.warnings]
        description = kml.balloon(page.title, page.figures, filter(None, [*notes, page.credit]))
        self.root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
        self.document = kml.add(
            self.root, "Document", name=page.title, open=1, Snippet="", description=description
        )
        styles = {
            color: kml.style(self.document, f"uav-{color[1:]}", color, fill=0.12, dot=1.1)
            for color in dict.fromkeys(self.colors)
        }
        self.styles = {id_: styles[color] for id_, color in colors_by_id(result).items()}

    def add_uavs(self) -> None:
        folder = self._folder("UAVs")
        for uav in self.result.uavs.to_dict("records"):
            id_, flags, spot = text(uav["id"]), features.uav_flags(uav), uav["geometry"]
            rows = [("Longitude", f"{spot.x:.6f}"), ("Latitude", f"{spot.y:.6f}")]
            words = kml.balloon(
                self.names[id_], rows + _rows(uav, features.UAV_ROWS), flags.values()
            )
            name = self.names[id_] + " (breaks a limit)" * ("breach" in flags)
            name += " (check clearance)" * ("caution" in flags)
            feature = kml.placemark(folder, name, words, self.styles[id_], uav)
            kml.point(feature, self.heights.position(uav), self.heights.mode)

    def add_backhaul(self) -> None:
        hops, places = self.result.backhaul, self.result.stations
        if hops is None or places is None:
            return
        radio = kml.style(self.document, "hop", "#ffffff", width=3)
        cable = kml.style(self.document, "tether", palette.CAUTION, width=3)
        folder = self._folder("Backhaul")
        for hop in hops.to_dict("records"):
            style = cable if hop["kind"] == "tether" else radio
            feature = _feature(folder, features.hop_title(hop), hop, features.HOP_ROWS, style)
            kml.line(feature, self.heights.hop(hop), self.heights.mode)
        folder = self._folder("Stations and launch sites")
        for place in features.places(self.result):
            style = radio if place["kind"] == "station" else cable
            title = f"{features.NOUNS[place['role']]} {text(place['id'])}"
            feature = _feature(folder, title, place, features.STATION_ROWS, style)
            kml.point(feature, self.heights.position(place), self.heights.mode)

    def add_sectors(self) -> None:
        sectors = self.result.sectors
        if sectors.empty:
            return
        folder = self._folder("Sectors", len(sectors) <= MOST_SECTORS_SHOWN)
        for sector in sectors.to_dict("records"):
            id_ = text(sector["uav"])
            title, style = f"Sector of {self.names[id_]}", self.styles[id_]
            feature = _feature(folder, title, sector, features.SECTOR_ROWS, style)
            if sector["geometry"]:
                kml.polygons(kml.add(feature, "MultiGeometry"), sector["geometry"])

    def add_users(self) -> None:
        if self.result.users is None:
            return
        folder = self._folder("Users", visible=False)
        styles = [
            kml.style(self.document, f"user-{state}", look["fillColor"], dot=0.4)
            for state, look in enumerate(features.USER_STATES.values())
        ]
        for user in self.result.users.to_dict("records"):
            title, style = f"User {text(user['id'])}", styles[features.user_state(user)]
            feature = _feature(folder, title, user, features.USER_ROWS, style)
            if spot := user["geometry"]:
                kml.point(feature, (spot.x, spot.y, 0))

    def add_airspace(self) -> None:
        airspace = self.result.airspace
        if zones := airspace[airspace["kind"] == "no-fly"].to_dict("records"):
            style = kml.style(self.document, "no-fly", palette.NO_FLY, fill=0.3)
            folder = self._folder("No-fly zones")
        for zone in zones:
            title = text(zone["name"]) or "No-fly zone"
            words = kml.balloon(
                title, zip(features.NO_FLY_LABELS, features.no_fly_values(zone), strict=True)
            )
            parts = kml.add(kml.placemark(folder, title, words, style, zone), "MultiGeometry")
            floor, ceiling = _level(zone, "floor"), _level(zone, "ceiling")
            # KML's walls always reach the ground, so a zone that does not is drawn as sheets.
            if floor and floor[0] > 0:
                for level in filter(None, (floor, ceiling)):
                    kml.polygons(parts, zone["geometry"], *level)
            else:
                top = ceiling or (self.result.scenario.flight.ceiling_m, kml.RELATIVE)
                kml.polygons(parts, zone["geometry"], *top, walls=True)
        style = kml.style(self.document, "area", "#ffffff")
        words = kml.balloon("Area", [("Size", number(self.result.summary["area_km2"], "km²", 2))])
        parts = kml.add(
            kml.placemark(self._folder("Area"), "Area", words, style, {}), "MultiGeometry"
        )
        kml.polygons(parts, self.result.area.geometry.to_numpy())

    def add_coverage(self) -> bytes:
        """Drape a picture, and return it. Pixels as polygons would exceed viewers' limits."""
        classes, shades = server_classes(self.result, self.colors)
        image, ((south, west), (north, east)) = self.view.warp(classes, self.result.bands["server"])
        rows = [
            (
                self.names.get(id_ := text(cell["uav"]), f"Station {id_}")
                if cell["covered"]
                else "Not covered",
                number(cell["area_m2"], "m²", 0),
            )
            for cell in self.result.coverage.to_dict("records")
        ]
        note = "Outdoor ground has the color of the UAV that serves it. Holes are dark."
        overlay = kml.add(
            self._folder("Coverage"),
            "GroundOverlay",
            name="Serving UAV",
            Snippet="",
            description=kml.balloon("Coverage", rows, [note]),
            color="b3ffffff",
        )
        kml.add(overlay, "Icon", href=_COVERAGE)
        turn = 360 * (west < -180)  # Across the antimeridian it is the east edge that runs over.
        kml.add(overlay, "LatLonBox", north=north, south=south, east=east + turn, west=west + turn)
        return png(image, shades)

    def _folder(self, name: str, visible: bool = True) -> Element:
        return kml.add(self.document, "Folder", name=name, visibility=int(visible))


def _rows(record: dict[str, Any], rows: features.Rows) -> list[tuple[str, Any]]:
    return list(zip(rows, features.row_values(record, rows), strict=True))


def _feature(
    folder: Element, title: str, record: dict[str, Any], rows: features.Rows, style: str
) -> Element:
    return kml.placemark(folder, title, kml.balloon(title, _rows(record, rows)), style, record)


def _level(zone: dict[str, Any], side: str) -> tuple[float, str] | None:
    height_m = zone[f"{side}_m"]
    if height_m is None or not np.isfinite(height_m):
        return None
    return height_m, kml.ABSOLUTE if zone[f"{side}_reference"] == "AMSL" else kml.RELATIVE


def _icon() -> bytes:
    """Return a white dot, which a style tints. A viewer's own pins come from the web."""
    image, buffer = Image.new("RGBA", (256, 256)), io.BytesIO()
    ImageDraw.Draw(image).ellipse((32, 32, 224, 224), "white", palette.INK, 20)
    image.reduce(4).save(buffer, "PNG")
    return buffer.getvalue()


class Heights:
    """Altitudes in the terrain's datum, or heights above the ground if there is no terrain."""

    def __init__(self, result: Result) -> None:
        self.mode = kml.ABSOLUTE if result.uavs["altitude_amsl_m"].notna().all() else kml.RELATIVE
        self._uavs = {text(uav["id"]): uav for uav in result.uavs.to_dict("records")}
        places = [] if result.stations is None else result.stations.to_dict("records")
        self._places = {(place["kind"], text(place["id"])): place for place in places}

    def position(self, point: Record) -> kml.Position:
        """Return where a UAV, a station's antenna or a launch site is, in `mode`."""
        column = "altitude_amsl_m" if self.mode == kml.ABSOLUTE else "height_agl_m"
        return point["geometry"].x, point["geometry"].y, point[column]

    def hop(self, hop: Record) -> list[kml.Position]:
        """Return the ends of a hop or a cable, in `mode`."""
        is_relay = hop["kind"] == "relay"
        start = self._uavs[text(hop["from"])] if is_relay else self._places[_start(hop)]
        return [self.position(start), self.position(self._uavs[text(hop["to"])])]


def _start(hop: Record) -> tuple[str, str | None]:
    """Return the kind and the id of a hop's place on the ground. Ids repeat between kinds."""
    return "launch-site" if hop["kind"] == "tether" else "station", text(hop["from"])
