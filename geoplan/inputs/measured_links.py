"""Bring measurements into a city, and ask a model about each of their links."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import NOTICE, log, progress
from geoplan.city.frame import LONLAT, grid_north_deg, local_crs, project
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.files.limits import MAX_SPAN_KM
from geoplan.inputs.points import is_nearby
from geoplan.inputs.scene import ReadScene, read_scene
from geoplan.inputs.sources import Source, Sources
from geoplan.network.calibrated import Shader, above_ground
from geoplan.network.propagation import channel_for
from geoplan.optimize.calibration.links import MeasuredLinks, bins
from geoplan.radio.calibration import BAND_RATIO, sector_loss_db
from geoplan.radio.propagation import is_traced
from geoplan.radio.units import from_db, to_db
from geoplan.settings import Radio

_ROWS_AT_A_MAST = 10
_LINKS_AT_ONCE = 2048
_SLOW_TO_TRACE = 200


def band_ghz(source: Source, table: pd.DataFrame, fitted_ghz: float | None = None) -> float | None:
    """Return the middle frequency of a table that has any, and refuse a second band."""
    given_ghz = table["frequency_ghz"].dropna().to_numpy()
    if not len(given_ghz):
        return None
    all_ghz = np.append(given_ghz, fitted_ghz or given_ghz[0])
    if all_ghz.max() > BAND_RATIO * all_ghz.min():
        raise InputError(
            f"{source}: the measurements span {all_ghz.min():g} to {all_ghz.max():g} GHz, and a "
            "calibration holds for one band. Calibrate each band with its own rows."
        )
    return float(np.percentile(given_ghz, 50, method="lower"))


def with_cells(source: Source, table: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """Name each transmitter of unknown power, and no other. Names follow the table `fitted`."""
    nameless = (table["cell"] == "") & ~table["is_known"]
    places = ["tx_lon", "tx_lat", "tx_height_m", "azimuth_deg", "frequency_ghz"]
    names: str | np.ndarray = "the transmitter"
    if _ROWS_AT_A_MAST * len(fitted[places].drop_duplicates()) <= len(fitted):
        form = "{:.6f},{:.6f} at {:.1f} m, {:g}°, {:g} GHz"
        texts = [form.format(*row) for row in table[places].to_numpy()]
        names = np.array([t.replace(", nan°", "").replace(", nan GHz", "") for t in texts])
    cell = table["cell"].mask(nameless, names).mask(table["is_known"], "")
    if (count := cell[nameless].nunique()) > 1:
        source.warn(
            f"{source} does not name its transmitters, so each of their {count:,} positions and "
            "azimuths gets a power of its own. If some are one, add a column cell."
        )
    return table.assign(cell=cell)


def scene_around(source: Source, table: pd.DataFrame, sources: Sources) -> ReadScene:
    """Read the city around a table's links."""
    lonlat = np.vstack([_lonlat(table, "tx"), _lonlat(table, "rx")])
    crs = local_crs(*np.percentile(lonlat, 50, axis=0, method="lower"))
    xy = project(lonlat, LONLAT, crs)
    if not np.ptp(xy, axis=0).max() <= 1000 * MAX_SPAN_KM:
        raise InputError(
            f"{source} spans more than {MAX_SPAN_KM} km. Calibrate one town at a time."
        )
    near = shapely.multipoints(xy).convex_hull.buffer(1.0)
    return read_scene(sources, gpd.GeoSeries([near], crs=crs).to_crs(LONLAT)[0])


def scene_covering(source: Source, table: pd.DataFrame, scene: ReadScene) -> ReadScene:
    """Return a scene, with more of it read if a second table's links reach beyond it."""
    xy = project(np.vstack([_lonlat(table, "tx"), _lonlat(table, "rx")]), LONLAT, scene.city.crs)
    if not is_nearby(xy, scene.city).all():
        raise InputError(
            f"{source} lies far from --measurements. Check with rows of the same town."
        )
    return scene.covering(shapely.multipoints(xy).envelope)


def measured_links(
    source: Source, table: pd.DataFrame, scene: ReadScene, radio: Radio
) -> MeasuredLinks:
    """Return the links that the radio's model can be held to, and close the input's account."""
    city = scene.city
    tx, rx = (_positions(source, table, scene, end) for end in ("tx", "rx"))
    keep = np.ones(len(table), bool)

    def leave_out(which: Bools, reason: str) -> None:
        if (lost := keep & which).any():
            source.account.leave_out(lost.sum(), reason)
            first = f"{table.index.name} {table.index[lost.argmax()]}"
            source.warn(
                f"{source}: left out {lost.sum():,} of {len(table):,} rows {reason}, the first on "
                f"{first}."
            )
            keep[lost] = False
        if not keep.any():
            raise InputError(
                f"{source} has no usable row: the last were left out {reason}. Check the positions "
                "and heights against the buildings and the terrain."
            )

    leave_out(~(scene.has_ground(tx[:, :2]) & scene.has_ground(rx[:, :2])), "off the terrain")
    for name, end in (("transmitter", tx), ("receiver", rx)):
        tops = city.elevations(end)
        leave_out(end[:, 2] < tops.ground_m, f"with the {name} under the ground")
        leave_out(end[:, 2] < tops.structure_m, f"with the {name} inside a building")
    leave_out(np.linalg.norm(tx - rx, axis=1) < 1, "with both ends in one place")
    links = _modeled(city, radio, table[keep], tx[keep], rx[keep])
    is_lost = np.zeros(len(table), bool)
    is_lost[keep] = ~np.isfinite(links.model_db)
    links = links[~is_lost[keep]]
    leave_out(is_lost, "on blocked links, which radio.blocked_is_lost gives up")
    source.account.close(len(links))
    return links


def _lonlat(table: pd.DataFrame, end: str) -> Floats:
    return np.asarray(table[[f"{end}_lon", f"{end}_lat"]], float)


def _positions(source: Source, table: pd.DataFrame, scene: ReadScene, end: str) -> Floats:
    xy, is_amsl = project(_lonlat(table, end), LONLAT, scene.city.crs), table[f"{end}_is_amsl"]
    if is_amsl.any() and scene.terrain_valid is None:
        raise InputError(
            f"{source} has altitudes above the sea, and there is no terrain. Add --dtm, or give "
            f"{end}_height_m above the ground."
        )
    base_m = np.where(is_amsl, 0.0, scene.city.ground_m(xy))
    return np.column_stack([xy, base_m + table[f"{end}_height_m"]])


def _modeled(
    city: City, radio: Radio, table: pd.DataFrame, tx: Floats, rx: Floats
) -> MeasuredLinks:
    """Ask the model about each link from its upper end, which stands for the UAV."""
    ends = above_ground(city, tx), above_ground(city, rx)
    is_turned = ends[1][:, 2] > ends[0][:, 2]
    upper, lower = np.where(is_turned[:, None], rx, tx), np.where(is_turned[:, None], tx, rx)
    spot = bins(upper, 1e-3)
    if is_traced(radio) and spot.max() >= _SLOW_TO_TRACE:
        log.log(NOTICE, "Tracing from %d positions. Thin the rows for less.", spot.max() + 1)
    straight = (rx - tx).T / np.linalg.norm(rx - tx, axis=1)
    beams = table[["azimuth_deg", "tilt_deg", "beamwidth_deg", "vertical_beamwidth_deg"]]
    azimuth_deg, tilt_deg, width_deg, height_deg = beams.to_numpy(float).T
    azimuth_deg = azimuth_deg - grid_north_deg(tx[:, :2], city.crs)
    channel, shader, found = channel_for(city, radio), Shader(city, radio), np.empty((6, len(tx)))
    order = np.argsort(spot, kind="stable")
    for start in range(0, len(tx), _LINKS_AT_ONCE):
        progress("Predicting", start / len(tx))
        at = order[start : start + _LINKS_AT_ONCE]
        paths = channel.paths(upper[at], lower[at])
        shading, _ = shader.shading(upper[at], lower[at], paths)
        depth_m = shader.depth_m(upper[at], lower[at], ~paths.los)
        # Where the transmitter is the lower end, the model does not say how paths leave it.
        leaving = np.where(is_turned[at], straight[:, None, at], paths.departure.swapaxes(0, 1))
        off_db = sector_loss_db(
            leaving, azimuth_deg[at], tilt_deg[at], (width_deg[at], height_deg[at])
        )
        beam_db = -to_db((paths.share * from_db(-off_db)).sum(axis=0).clip(1e-3))
        found[:, at] = beam_db, paths.loss_db, *shading[:3], depth_m
    beam_db, model_db, distance_m, los, excess_db, depth_m = found
    carrier = np.nan_to_num(table["frequency_ghz"].to_numpy(float) / radio.frequency_ghz, nan=1)
    measured_db = table["loss_db"].to_numpy(float) - beam_db - 20 * np.log10(carrier)
    cell, device = (table[name].to_numpy(object) for name in ("cell", "device"))
    return MeasuredLinks(
        *ends, measured_db, cell, device, model_db, distance_m, los > 0, excess_db, depth_m
    )
