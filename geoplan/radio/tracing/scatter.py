"""Scattering by rough walls: the lit part of each strip that a receiver sees."""

import math

from geoplan._runtime.compiling import kernel
from geoplan.radio.tracing import light as lit
from geoplan.radio.tracing import views as seen
from geoplan.radio.tracing.light import Light, sine
from geoplan.radio.tracing.medium import Medium
from geoplan.radio.tracing.tally import SCATTERING, Tally, add
from geoplan.radio.tracing.views import Views


@kernel
def add_scattering(medium: Medium, light: Light, views: Views, tally: Tally) -> None:
    """Add each patch's radiance, times the solid angle in which it is seen."""
    patches, spans, (x, y, z) = light.patches, views.spans, light.xyz
    for n in range(len(views.xyz)):
        eye_m = views.xyz[n, 2]
        distance_m = math.sqrt(
            (views.xyz[n, 0] - x) ** 2 + (views.xyz[n, 1] - y) ** 2 + (eye_m - z) ** 2
        )
        # The air along the straight line is a term of its own in the budget.
        straight = math.exp(medium.air_per_m * min(distance_m, lit.LIT_M))
        for k in range(views.start[n, seen.SPANS], views.start[n + 1, seen.SPANS]):
            p = light.first_patch[views.strips[k]]
            while p >= 0:
                bottom_m = max(spans[k, seen.LOW], patches[p, lit.BOTTOM])
                top_m = min(spans[k, seen.HIGH], patches[p, lit.TOP])
                if bottom_m < top_m:
                    way_m = spans[k, seen.WAY]
                    height = sine((top_m - eye_m) / way_m) - sine((bottom_m - eye_m) / way_m)
                    gain = straight * patches[p, lit.RADIANCE] * spans[k, seen.WEIGHT] * height
                    east, north, up = (
                        patches[p, lit.EAST],
                        patches[p, lit.NORTH],
                        patches[p, lit.UP],
                    )
                    add(tally, n, SCATTERING, gain, (float(east), float(north), float(up)))
                p = light.next_patch[p]
