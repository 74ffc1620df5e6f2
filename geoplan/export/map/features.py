"""The map's layers of UAVs, sectors and users."""

from collections.abc import Sequence

from geoplan.export.map.page import Json, Page, swatch
from geoplan.export.style import palette
from geoplan.export.style.coloring import colors_by_id
from geoplan.export.style.labels import (
    FLAGS,
    SECTOR_ROWS,
    UAV_ROWS,
    USER_ROWS,
    USER_STATES,
    row_values,
    uav_flags,
    uav_names,
    user_state,
)
from geoplan.export.style.scales import MOST_SECTORS_SHOWN
from geoplan.export.style.wording import text
from geoplan.results.result import Result


def add_uavs(page: Page, result: Result, colors: Sequence[str]) -> None:
    """Add a labeled marker for each UAV, with a flag on those that need a second look."""
    features: list[Json] = []
    names = uav_names(result)
    for uav, color in zip(result.uavs.to_dict("records"), colors, strict=True):
        (position,) = page.view.positions(uav["geometry"])
        page.include(*position)
        point = uav["geometry"]
        features.append(
            {
                "position": position,
                "id": text(uav["id"]),
                "title": names[text(uav["id"])],
                "color": color,
                "flags": uav_flags(uav),
                "values": [f"{point.x:.6f}", f"{point.y:.6f}", *row_values(uav, UAV_ROWS)],
            }
        )
    raised = {flag for feature in features for flag in feature["flags"]}
    legend = [swatch("", label, flag) for flag, label in FLAGS.items() if flag in raised]
    labels = ["Longitude", "Latitude", *UAV_ROWS]
    page.add_layer("markers", "UAVs", legend, labels=labels, features=features)


def add_sectors(page: Page, result: Result) -> None:
    """Add the footprints of the main lobes, in their UAVs' colors."""
    color_of, names = colors_by_id(result), uav_names(result)
    features = [
        {
            "rings": rings,
            "owner": text(sector["uav"]),
            "title": f"Sector of {names[text(sector['uav'])]}",
            "style": {"fillColor": color_of[text(sector["uav"])]},
            "values": row_values(sector, SECTOR_ROWS),
        }
        for sector in result.sectors.to_dict("records")
        if (rings := page.view.rings(sector["geometry"]))
    ]
    if features:
        page.add_layer(
            "polygons",
            "Sectors",
            [swatch(palette.INK, "Main lobe. Click a UAV to see its own.", "lobe")],
            shown=len(features) <= MOST_SECTORS_SHOWN,
            style={"color": palette.INK, "weight": 1, "opacity": 0.7, "fillOpacity": 0.03},
            labels=list(SECTOR_ROWS),
            features=features,
        )


def add_users(page: Page, result: Result) -> None:
    """Add a dot for each user, which tells whether they are served."""
    if result.users is None or result.users.empty:
        return
    users = result.users[~(result.users.geometry.isna() | result.users.geometry.is_empty)]
    positions = page.view.positions(users.geometry.to_numpy())
    features: list[Json] = []
    for user, position in zip(users.to_dict("records"), positions, strict=True):
        features.append(
            {
                "position": position,
                "title": f"User {text(user.get('id')) or ''}",
                "state": user_state(user),
                "values": row_values(user, USER_ROWS),
            }
        )
    page.add_layer(
        "dots",
        "Users",
        [swatch(style["fillColor"], label, "dot") for label, style in USER_STATES.items()],
        styles=list(USER_STATES.values()),
        labels=list(USER_ROWS),
        features=features,
        raised=True,
    )
