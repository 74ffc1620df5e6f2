"""The heights that a table of footprints states, checked for unmarked feet and elevations."""

from collections.abc import Callable, Iterable
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.buildings import columns
from geoplan.inputs.buildings.columns import find
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import FOOT_M, is_blank, parse_lengths

_UNKNOWN_MARKS = (9999, 99999, 999999, 32767, 65535)
_LOWEST_GROUND_M = -500
_MAX_STOREYS = 200
_MUCH_TALLER = 1.25
_NEW_YORK = shapely.box(-74.3, 40.45, -73.65, 40.95)
_NYC_COLUMNS = ("bin", "doitt_id", *columns.NYC_GROUND)
TALLEST_M = 830.0
"""The Burj Khalifa, to its tip."""
_ENOUGH = 20
_FEET_PER_STOREY = 8.0
_LOWEST_STOREY_M = 1.5


class StatedHeights:
    """Reads the columns of footprints that are in the local frame."""

    def __init__(
        self, table: gpd.GeoDataFrame, source: Source, terrain_m: Callable[[Floats], Floats] | None
    ) -> None:
        self.table, self.source, self.terrain_m = table, source, terrain_m
        self.settings, self.warnings = source.settings, source.warnings
        self._option_unit_m = FOOT_M if self.settings.height_unit == "ft" else 1.0
        in_roof = np.nan_to_num(self._first(["roof:levels"], 0, _MAX_STOREYS))
        self.storeys = self._first(columns.STOREYS, 0, _MAX_STOREYS) + in_roof
        """The storeys above the ground, with those in the roof, or NaN."""

    def heights_m(self) -> Floats:
        """Return each height from the first column that has one, or NaN."""
        if self.settings.height_column is not None:
            name = self._named(self.settings.height_column, "--height-column")
            heights = self._column_m(name, name in self._roof_columns)
        else:
            heights = self._unknown()
            for name in find(self.table, columns.HEIGHTS):
                if np.isnan(heights).any():
                    heights = np.where(np.isnan(heights), self._column_m(name, False), heights)
            usable = np.isnan(heights).all() or np.isfinite(self._ground_m(1.0)).any()
            if np.isnan(heights).any() and usable:
                # A Shapefile's names do not tell the roof's minimum from its maximum.
                roofs = [self._column_m(name, True) for name in self._roof_columns]
                heights = np.where(np.isnan(heights), np.fmax.reduce([heights, *roofs]), heights)
        # A floating part that ends below its underside was measured from there.
        underside = self._first(["min_height"], 0, TALLEST_M, self._option_unit_m)
        heights = np.where(heights < underside, heights + underside, heights)
        _check_not_too_low(self.source, heights, self.storeys)
        if np.isnan(heights).any():
            self._warn_of_cut_storeys()
        if self.settings.height_column is None:
            self._warn_of_taller_columns(heights)
        return heights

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

    def _warn_of_taller_columns(self, heights_m: Floats) -> None:
        """Point out a column that was passed over, if it makes most buildings much taller."""
        by_storeys_m = self.storeys * self.settings.storey_height_m
        used_m = np.where(np.isnan(heights_m), by_storeys_m, heights_m)
        used_m = np.nan_to_num(used_m, nan=self.settings.default_height_m or 0)
        for name in columns.unread_heights(self.table):
            offered = parse_lengths(self.table[name])[0] * self._option_unit_m
            known = (offered > 0) & (offered < TALLEST_M / FOOT_M)
            taller = offered[known] > _MUCH_TALLER * used_m[known]
            if name not in self._roof_columns and taller.sum() > len(offered) / 2:
                self.warnings.add(
                    f"{self.source}: the column {name!r} was not read, and has greater values "
                    f"than the heights that were. If it is the height, give --height-column {name}."
                )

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
            _check_not_elevations(subject, heights, self._ground_m(unit_m or 1), self.warnings)
        if unit_m is None:
            bare, areas_m2 = np.where(has_unit, np.nan, heights), self.table.area.to_numpy()
            _check_not_feet(subject, bare, self.storeys, areas_m2, self.warnings)
        if name in find(self.table, columns.EAVES_HEIGHTS):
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
        return np.where(unknown, np.nan, numbers), has_unit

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
        raise InputError(
            f"{self.source} has no column {name!r}. Give {option} one of its columns: "
            f"{columns.listed(self.table)}."
        )

    def _unknown(self) -> Floats:
        return np.full(len(self.table), np.nan)


def _check_not_feet(
    subject: str, heights: Floats, storeys: Floats, areas_m2: Floats, warnings: Warnings
) -> None:
    """Refuse bare heights that cannot be meters, and warn of those that look like feet."""
    known = (heights > 0) & (heights <= TALLEST_M / FOOT_M)
    if not known.any():
        return
    remedy = "Give --height-unit ft, or --height-unit m if they are meters."
    if (top := heights[known].max()) > TALLEST_M:
        raise InputError(
            f"{subject} reaches {top:,.0f}, which in meters is above any building, so it "
            f"seems to be in feet. {remedy}"
        )
    # Halls and churches have one tall storey, so only buildings with several bear witness.
    per_storey = (heights / storeys)[known & (storeys >= 2)]
    low, median, high = np.quantile(heights[known], [0.1, 0.5, 0.9])
    if len(per_storey) and (ratio := np.median(per_storey)) >= _FEET_PER_STOREY:
        sign = f"a storey is typically {ratio:.1f} high"
        if len(per_storey) >= _ENOUGH:
            raise InputError(f"{subject} seems to be in feet: {sign}. {remedy}")
    elif len(per_storey) >= _ENOUGH or known.sum() < _ENOUGH:
        return
    elif median > 60 and low > 20:
        sign = f"half the buildings are above {median:.0f}"
    elif median > 18 and high < 2 * median and np.median(areas_m2[known]) < 150:
        sign = f"footprints the size of houses are typically {median:.0f} high"
    else:
        return
    warnings.add(f"{subject} was read as meters but looks like feet: {sign}. {remedy}")


def _check_not_too_low(source: Source, heights_m: Floats, storeys: Floats) -> None:
    """Warn of heights that leave no room for the storeys stated beside them."""
    cramped = (storeys >= 3) & (heights_m < _LOWEST_STOREY_M * storeys)
    if cramped.any():
        worst = np.argmax(np.where(cramped, storeys, 0))
        source.warn(
            f"{source} has {counted(int(cramped.sum()), 'height')} too low for the storeys, such "
            f"as {heights_m[worst]:.1f} m for {storeys[worst]:g}. The heights were used: check "
            "them, and --height-unit."
        )


def _check_not_elevations(
    subject: str, heights_m: Floats, ground_m: Floats, warnings: Warnings
) -> None:
    """Refuse heights that rise and fall with the ground, and warn of those that may."""
    remedy = "Give --height-reference absolute, or --height-reference ground if they are heights."
    known = heights_m > 0
    both = known & np.isfinite(ground_m)
    if not both.any():
        if known.sum() >= _ENOUGH:
            low, median = np.quantile(heights_m[known], [0.02, 0.5])
            if low > 40 and low > median / 2:
                warnings.add(
                    f"{subject} has hardly a building below {low:.0f} m, so it may hold roof "
                    f"elevations. {remedy}"
                )
        return
    roofs, ground = heights_m[both], ground_m[both]
    above = roofs - ground
    if np.median(ground) < 20 or (above > 0).mean() < 0.95 or np.median(above) > np.median(ground):
        return
    sign = f"its values lie about {np.median(above):.0f} m above the ground's elevation"
    follows_the_ground = above.std() < 0.7 * roofs.std()
    is_likely = both.sum() >= _ENOUGH and (follows_the_ground or np.median(ground) > 60)
    if is_likely or np.median(ground) > 200:
        raise InputError(f"{subject} seems to hold roof elevations: {sign}. {remedy}")
    warnings.add(f"{subject} was read as heights but may hold roof elevations: {sign}. {remedy}")
