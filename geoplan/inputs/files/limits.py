"""The most that geoplan reads. Each limit is checked before memory is set aside."""

from geoplan.errors import InputError

MAX_SPAN_KM = 200
"""Longest side of the box around the area, the flight area and the sites."""
MAX_AREA_KM2 = 5_000
MAX_CELLS = 200_000_000
"""Cells of one raster inside the window."""
MAX_FEATURES = 5_000_000
"""Features of one layer inside the window."""
MAX_USERS = 2_000_000
MAX_TEXT_BYTES = 1_000_000_000
"""Size of a file that has no index and must be parsed whole, such as JSON, XML or CSV."""
MAX_CLOUD_PIXELS = MAX_CELLS // 4
"""A point cloud makes four grids."""
MAX_WORKBOOK_CELLS = 50_000_000
"""Cells of a workbook between its sheets' corners, empty or not."""
MAX_UNPACKED_BYTES = 4_000_000_000
MAX_ARCHIVE_FILES = 10_000


def check_limit(subject: object, count: float, limit: float, what: str, remedy: str) -> None:
    """Refuse an input that has more than `limit` of `what`."""
    if count > limit:
        raise InputError(
            f"{subject} has {count:,.0f} {what}, and the limit is {limit:,}. {remedy}."
        )
