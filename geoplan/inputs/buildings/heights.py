"""The heights that a table of footprints states, checked for unmarked feet and elevations."""

from collections.abc import Iterable
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.buildings import columns, structures
from geoplan.inputs.buildings.checks import (
    TALLEST_M,
    check_not_elevations,
    check_not_feet,
    check_not_too_low,
)
from geoplan.inputs.buildings.columns import find
from geoplan.inputs.buildings.elevations import Terrain, model_heights_m, shares_datum
from geoplan.inputs.buildings.storeys import Storeys
from geoplan.inputs.buildings.unused import counts_storeys, warn_of_unused
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.lengths import is_blank, parse_lengths
from geoplan.settings.units import FOOT_M, UNITS_M

_UNKNOWN_MARKS = (9999, 99999, 999999, 32767, 65535)
_LOWEST_GROUND_M = -500
_MAX_STOREYS = 200
_NEW_YORK = shapely.box(-74.3, 40.45, -73.65, 40.95)
_NYC_COLUMNS = ("bin", "doitt_id", *columns.NYC_GROUND)


class StatedHeights:
    """Reads the columns of footprints that are in the local frame."""

    def __init__(self, table: gpd.GeoDataFrame, source: Source, terrain_m: Terrain | None) -> None:
        self.table, self.source, self.terrain_m = table, source, terrain_m
        self.settings, self.warnings = source.settings, source.warnings
        self._option_unit_m = FOOT_M if self.settings.height_unit == "ft" else 1.0
        self._height_column, self._storeys_column = self._chosen_columns()
        self.storeys = self._storeys()

    def heights_m(self) -> Floats:
        """Return each height from the named column, a 3D model or the usual columns, or NaN."""
        modeled = model_heights_m(self.table, self.source, self.terrain_m)
        if (modeled > TALLEST_M).any():
            modeled = np.where(modeled == 0, 0, self._possible(modeled, str(self.source)))
        name = self._height_column
        if name is None:
            heights = self._usual_m(modeled)
        elif name == "height" and np.isfinite(modeled).all():
            heights = modeled
        else:
            heights = self._column_m(name, name in self._roof_columns)
            heights = np.where(np.isnan(heights), modeled, heights)
        if columns.MODEL_TOP not in self.table:
            heights = structures.blade_tip_m(self.table, self.storeys.from_the_ground_m(heights))
        check_not_too_low(self.source, heights, self.storeys.total)
        if np.isnan(heights).any():
            self._warn_of_cut_storeys()
        self._warn_of_unused(heights)
        return heights

    def _usual_m(self, heights: Floats) -> Floats:
        """Fill in unknown heights from the first of the usual columns that has one."""
        for name in find(self.table, columns.HEIGHTS):
            if np.isnan(heights).any() and name != self._storeys_column:
                # Cut short, Ordnance Survey's heights of the eaves and the top are told by size.
                alike = columns.namesakes(self.table, name) if "rel" in name.lower() else []
                alike += find(self.table, ["building:height"]) if name == "height" else []
                offered = np.fmax.reduce([self._column_m(each, False) for each in (name, *alike)])
                heights = np.where(np.isnan(heights), offered, heights)
        usable = np.isnan(heights).all() or np.isfinite(self._ground_m(1.0)).any()
        if np.isnan(heights).any() and usable:
            # A Shapefile's names do not tell the roof's minimum from its maximum.
            roofs = [self._column_m(name, True) for name in self._roof_columns]
            heights = np.where(np.isnan(heights), np.fmax.reduce([heights, *roofs]), heights)
        if np.isnan(heights).all() and find(self.table, columns.BAG_GROUND):
            self.warnings.add(
                f"{self.source} has 3DBAG's ground elevations but not its roofs, so towers may be "
                "far too low. Give the whole GeoPackage tile, or its CityJSON."
            )
        return heights

    def _chosen_columns(self) -> tuple[str | None, str | None]:
        """Return the columns that the options name for heights and for storeys."""
        height, storeys = self.settings.height_column, self.settings.storeys_column
        height = height and self._named(height, "--height-column")
        storeys = storeys and self._named(storeys, "--storeys-column")
        if not height or storeys:
            return height or None, storeys or None
        is_usual = height in find(self.table, columns.STOREYS)
        if is_usual or (counts_storeys(height) and self.settings.height_unit is None):
            self.warnings.add(
                f"{self.source}: --height-column names {height!r}, which counts floors, so it was "
                "read as --storeys-column."
                + ("" if is_usual else " If it holds heights, give --height-unit too.")
            )
            return None, height
        return height, None

    def _storeys(self) -> Storeys:
        count = self._first(columns.STOREYS, 0, _MAX_STOREYS)
        if (name := self._storeys_column) is not None:
            given = self._first([name], 0, _MAX_STOREYS)
            stated = ~columns.words(self.table, name).map(is_blank).to_numpy(bool)
            if odd := int(
                (stated & np.isnan(given) & (parse_lengths(self.table[name])[0] != 0)).sum()
            ):
                self.warnings.add(
                    f"{self.source}: the column {name!r} has {counted(odd, 'value')} that cannot "
                    "be a number of storeys; taken as unknown."
                )
            count = np.where(np.isnan(given), count, given)
        unit_m = self._option_unit_m
        return Storeys(
            count,
            self._first(["roof:levels"], 0, _MAX_STOREYS),
            self._first(columns.SKIPPED_STOREYS, 0, _MAX_STOREYS),
            self._first(self._roof_alone, 0, TALLEST_M, unit_m),
            self._first(columns.UNDERSIDES, 0, TALLEST_M, unit_m),
            self.settings.storey_height_m,
        )

    @cached_property
    def _roof_alone(self) -> list[str]:
        """The column with the height of the roof alone. Only OSM and Overture mean that by it."""
        is_osm = find(self.table, (*columns.OSM_STOREYS, "building", "building:part", "has_parts"))
        return [
            name
            for name in find(self.table, ["roof:height"])
            if (is_osm or ":" in name) and name not in (*self._roof_columns, self._height_column)
        ]

    @cached_property
    def _roof_columns(self) -> list[str]:
        names = find(self.table, columns.ROOF_ELEVATIONS)
        names += [name for name in self.table if str(name).lower().startswith("b3_h_dak")]
        # To OSM and Overture this is the roof alone; beside `ground_height` it is an elevation.
        if find(self.table, ["ground_height"]):
            ground = self._first(["ground_height"], _LOWEST_GROUND_M, np.inf)
            for name in find(self.table, ["roof_height"]):
                if not (parse_lengths(self.table[name])[0] < ground).any():
                    names.append(name)
        return list(dict.fromkeys(names))

    def _warn_of_cut_storeys(self) -> None:
        for name in find(self.table, columns.STOREYS):
            if others := columns.namesakes(self.table, name):
                self.warnings.add(
                    f"{self.source}: {name!r} was read as storeys, but a Shapefile cuts names, so "
                    f"they may be in {others[0]!r} or the like. Check, or export a GeoPackage."
                )

    def _warn_of_unused(self, heights_m: Floats) -> None:
        used_m = np.where(np.isnan(heights_m), self.storeys.heights_m, heights_m)
        used_m = np.nan_to_num(used_m, nan=self.settings.default_height_m or 0)
        chosen = [self._height_column, self._storeys_column, self.settings.ground_column]
        used = [*find(self.table, filter(None, chosen)), *self._roof_columns, *self._roof_alone]
        for name in find(self.table, (*columns.HEIGHTS, *columns.ROOF_ELEVATIONS)):
            used += columns.namesakes(self.table, name) if "rel" in name.lower() else []
        warn_of_unused(self.table, self.source, used, used_m, np.isnan(heights_m))

    def _column_m(self, name: str, holds_roofs: bool) -> Floats:
        subject, reference = f"{self.source}: the column {name!r}", self.settings.height_reference
        numbers, has_unit = self._numbers(name, subject)
        if np.isnan(numbers).all():
            return numbers
        unit_m = self._unit_m(name, subject)
        heights = np.where(has_unit, numbers, numbers * (unit_m or 1))
        absolute = holds_roofs or self.settings.ground_column is not None
        if reference == "absolute" or (reference is None and absolute):
            heights = self._above_ground_m(heights, unit_m or 1, subject)
        elif reference is None:
            check_not_elevations(subject, heights, self._ground_m(unit_m or 1), self.warnings)
        if unit_m is None:
            bare, areas_m2 = np.where(has_unit, np.nan, heights), self.table.area.to_numpy()
            check_not_feet(subject, bare, self.storeys.total, areas_m2, self.warnings)
        if name in find(self.table, columns.EAVES_HEIGHTS) and not columns.namesakes(
            self.table, name
        ):
            tops = "".join(f", or give --height-column {top}" for top in self._roof_columns[:1])
            self.warnings.add(
                f"{subject} measures to the eaves, and pitched roofs rise above that. "
                f"Allow for them in --clearance{tops}."
            )
        if name.lower() == "b3_h_dak_m" and self._roof_columns == [name]:
            self.warnings.add(f"{subject} may be the roof's minimum or its maximum. Check which.")
        return self._possible(heights, subject)

    def _numbers(self, name: str, subject: str) -> tuple[Floats, Bools]:
        numbers, has_unit = parse_lengths(self.table[name])
        unread = [text for text in self.table[name][np.isnan(numbers)] if not is_blank(text)]
        if unread:
            self.warnings.add(
                f"{subject} has {counted(len(unread), 'value')} that cannot be read as a height, "
                f"such as {str(unread[0])[:40]!r}; taken as unknown."
            )
        unknown = np.isin(numbers, (0, *_UNKNOWN_MARKS)) | (numbers < _LOWEST_GROUND_M)
        if not ((numbers > TALLEST_M / 2) & (numbers != 999) & ~unknown).any():
            unknown |= numbers == 999
        unit_m = np.where(has_unit, np.nan, self._units_beside_m(name))
        numbers = np.where(unknown, np.nan, numbers * np.nan_to_num(unit_m, nan=1))
        return numbers, has_unit | np.isfinite(unit_m)

    def _units_beside_m(self, name: str) -> Floats:
        """Return the unit that a column of units gives each row, or NaN."""
        stems = [name] if name.lower().endswith(("_m", "ft", "feet", ")")) else [name, ""]
        names = [stem + word for stem in stems for word in ("unit", "units", "uom")]
        return np.asarray(columns.words(self.table, *names).map(UNITS_M), float)

    def _unit_m(self, name: str, subject: str) -> float | None:
        """Return the unit that the option, the column's name or its publisher states."""
        ending = name.lower().replace("(", "_").replace(" ", "_").strip(")").split("_")[-1]
        only_unit_given = self.settings.height_unit == "ft" and not self.settings.height_column
        if name.lower() == "height_m" and only_unit_given:
            raise InputError(
                f"{subject} is named for meters, but --height-unit is ft. Leave that out, or "
                "name the column that is in feet with --height-column."
            )
        if self.settings.height_unit is not None:
            return self._option_unit_m
        if ending in ("ft", "feet", "fee"):
            return FOOT_M
        if name not in find(self.table, columns.NYC_HEIGHTS):
            return None
        here = self.table.geometry.iloc[:1].to_crs(LONLAT).iloc[0]
        if _NEW_YORK.intersects(here) or find(self.table, _NYC_COLUMNS):
            self.warnings.add(
                f"{subject} was read as feet, as New York City publishes it. "
                "If it has been converted, give --height-unit m."
            )
            return FOOT_M
        self.warnings.add(
            f"{subject} was read as meters, though New York City uses that name for feet. "
            "Settle it with --height-unit."
        )
        return None

    def _ground_m(self, unit_m: float) -> Floats:
        """Return ground elevations from the table, or else from the terrain."""
        given = self.settings.ground_column
        names = [self._named(given, "--ground-column")] if given else columns.GROUND_ELEVATIONS
        ground = self._first(names, _LOWEST_GROUND_M / unit_m, 9000 / unit_m, unit_m)
        return np.where(np.isnan(ground), self._terrain_m, ground)

    @cached_property
    def _terrain_m(self) -> Floats:
        if self.terrain_m is None:
            return self._unknown()
        return self.terrain_m(shapely.get_coordinates(self.table.centroid.to_numpy()))

    def _above_ground_m(self, roofs_m: Floats, unit_m: float, subject: str) -> Floats:
        heights = roofs_m - self._ground_m(unit_m)
        if np.isnan(heights).all():
            raise InputError(
                f"{subject} holds roof elevations, and the ground's is unknown. "
                "Give --ground-column or --dtm."
            )
        buried = int((heights <= 0).sum())
        if buried > np.isfinite(heights).sum() / 2:
            raise InputError(
                f"{subject}, read as roof elevations, puts {counted(buried, 'roof')} below the "
                "ground. Check --height-reference, --height-unit and the datum of the ground."
            )
        below = f" Unknown, since below the ground: {counted(buried, 'roof')}." if buried else ""
        self.warnings.add(f"{subject} holds roof elevations; the ground's was subtracted.{below}")
        over_terrain_m = roofs_m - self._terrain_m
        if shares_datum(over_terrain_m - heights, self.source):
            return np.where(heights > 0, np.fmax(heights, over_terrain_m), heights)
        return heights

    def _possible(self, heights_m: Floats, subject: str) -> Floats:
        """Take a few impossible heights for slips, and refuse many."""
        too_tall = heights_m > 1.25 * TALLEST_M
        if count := int(too_tall.sum()):
            found = f"{subject} has {counted(count, 'height')} above any building's"
            found += f", up to {heights_m[too_tall].max():,.0f} m"
            if count > max(1, (heights_m > 0).sum() / 100):
                raise InputError(f"{found}. Check --height-unit and --height-reference.")
            self.warnings.add(f"{found}; taken as unknown.")
        return np.where((heights_m > 0) & ~too_tall, heights_m, np.nan)

    def _first(
        self, names: Iterable[str], above: float, most: float, unit_m: float = 1.0
    ) -> Floats:
        """Return each row's first number within bounds among some columns."""
        values = self._unknown()
        for name in reversed(find(self.table, names)):
            numbers, has_unit = parse_lengths(self.table[name])
            fits = (numbers > above) & (numbers <= most) & ~np.isin(numbers, _UNKNOWN_MARKS)
            values = np.where(fits, np.where(has_unit, numbers, numbers * unit_m), values)
        return values

    def _named(self, name: str, option: str) -> str:
        if name in self.table and name != "geometry":
            return name
        if found := find(self.table, [name]):
            return found[0]
        floors = " For a count of floors, use --storeys-column." * (option == "--height-column")
        raise InputError(
            f"{self.source} has no column {name!r}. Give {option} one of its columns: "
            f"{columns.listed(self.table)}.{floors}"
        )

    def _unknown(self) -> Floats:
        return np.full(len(self.table), np.nan)
