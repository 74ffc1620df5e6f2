import numpy as np
import pytest

from geoplan.city.environment import CLASSES, polynomial_sigmoid
from geoplan.radio.statistical_radius import best_elevation_deg, statistical_radius_m


@pytest.mark.parametrize(
    ("name", "at_2_ghz", "usual_deg", "polynomial_deg", "other_bands"),
    [
        ("suburban", (0.1, 21), 20.34, 20.36, {(0, 18): 20.0, (0.2, 24): 20.6}),
        ("urban", (1, 20), 42.44, 42.69, {(0.6, 17): 41.6, (1.2, 23): 43.2}),
        ("dense-urban", (1.6, 23), 54.62, 53.84, {(1, 20): 53.7, (1.8, 26): 55.6}),
        ("high-rise", (2.3, 34), 75.52, 75.52, {(1.5, 29): 73.9, (2.5, 41): 77.4}),
    ],
)
def test_best_elevations(name, at_2_ghz, usual_deg, polynomial_deg, other_bands):
    kind = CLASSES[name]
    assert best_elevation_deg(kind.a, kind.b, *at_2_ghz) == pytest.approx(usual_deg, abs=0.011)
    found = best_elevation_deg(*polynomial_sigmoid(*kind[:3]), *at_2_ghz)
    assert found == pytest.approx(polynomial_deg, abs=0.011)
    for excess_db, expected in other_bands.items():
        assert best_elevation_deg(kind.a, kind.b, *excess_db) == pytest.approx(expected, abs=0.06)


def papers_radius_m(power_dbm, frequency_ghz, height_m):
    def suffices(distance_m, los):
        free_db = 20 * np.log10(4 * np.pi * distance_m * frequency_ghz / 0.299792458)
        return power_dbm - free_db - los - 20 * (1 - los) >= -60

    return statistical_radius_m(height_m, 9.61, 0.16, 1e5, suffices)


@pytest.mark.parametrize(
    ("power_dbm", "best_m", "at_m", "at_30_ghz_m"),
    [(35, 392.3, 400, 26), (39, 629.7, 576, 42), (43, 998.0, 912, 66), (50, 2234.3, 2043, 149)],
)
def test_the_radii_of_namvar_and_afghah(power_dbm, best_m, at_m, at_30_ghz_m):
    height_m = np.arange(400.0, 4001)
    radius_m = papers_radius_m(power_dbm, 2, height_m)
    assert radius_m.max() == pytest.approx(best_m, rel=1e-3)
    assert height_m[radius_m.argmax()] == pytest.approx(at_m, abs=2)
    # At the carrier that the paper states, nothing reaches the ground from its lowest altitude.
    assert not papers_radius_m(power_dbm, 30, height_m).any()
    assert papers_radius_m(power_dbm, 30, np.arange(1.0, 400)).max() == pytest.approx(
        at_30_ghz_m, abs=0.6
    )
