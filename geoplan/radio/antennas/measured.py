"""An antenna known by two measured cuts, as in a vendor's MSI/Planet file."""

import math

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.compiling import kernel
from geoplan.radio.antennas.sector import Antenna, Frame, frame, local
from geoplan.radio.units import Level
from geoplan.settings.radio import Pattern

HALF_POWER_DB = 3.0
_STEPS = 3600
_STEP_DEG = 360 / _STEPS
_ANGLES_DEG = np.linspace(-180, 180, _STEPS + 1)


class MeasuredAntenna(Antenna):
    """It has one size, which counts as one element."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(1)
        self._peak = float(10 ** (pattern.gain_dbi / 10))
        self._across_db, self._down_db = _resample(pattern.horizontal), _resample(pattern.vertical)
        # Some vendors cut at the horizon, above a tilted beam, so that no angle reaches the peak.
        self._across_db -= self._across_db.min()
        low_deg, high_deg = _lobe_deg(self._down_db, within_deg=90)
        # A lobe that passes under the antenna is that of one which looks down, or of a ring.
        low_deg, high_deg = max(low_deg, -90), min(high_deg, 90)
        self.electrical_tilt_deg = round((low_deg + high_deg) / 2, 1) + 0.0
        left_deg, right_deg = _lobe_deg(self._across_db, within_deg=180)
        self._widths_deg = round(right_deg - left_deg, 4), round(high_deg - low_deg, 4)

    def gain(
        self, direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float
    ) -> Floats:
        """Return the gain, interpolated between the two cuts."""
        pointing = frame(azimuth_deg, tilt_deg - self.electrical_tilt_deg)
        tilt = math.radians(self.electrical_tilt_deg)
        return _gain(direction, pointing, self._across_db, self._down_db, tilt, self._peak)

    def peak_gain(self, elements: Level) -> Level:
        """Return the gain that the file states."""
        return self._peak + 0 * elements

    def beamwidths_deg(self, elements: float) -> tuple[float, float]:
        """Return the full widths at 3 dB below each cut's peak, horizontal and vertical."""
        return self._widths_deg


def _resample(cut: tuple[tuple[float, float], ...]) -> Floats:
    angle_deg, below_db = np.array(cut).T
    return np.asarray(np.interp(_ANGLES_DEG, angle_deg, below_db, period=360))


def _lobe_deg(below_db: Floats, within_deg: float) -> tuple[float, float]:
    """Return the edges of the strongest lobe whose peak is within an angle of the front."""
    off_deg = np.abs(_ANGLES_DEG)
    peak = int(np.lexsort((off_deg, np.where(off_deg <= within_deg, below_db, np.inf)))[0])
    around_db = np.roll(below_db[:-1], -peak) - below_db[peak]
    outside = np.flatnonzero(around_db > HALF_POWER_DB + 1e-9)
    if not len(outside):
        return -180.0, 180.0
    before, after = _STEPS - 1 - outside[-1], outside[0] - 1
    peak_deg = _ANGLES_DEG[peak]
    low_deg, high_deg = peak_deg - (before + 0.5) * _STEP_DEG, peak_deg + (after + 0.5) * _STEP_DEG
    return float(low_deg), float(high_deg)


@kernel
def _at(below_db: Floats, angle: float) -> float:
    """Return a cut's value at an angle between -π and π."""
    place = (angle + math.pi) * (_STEPS / (2 * math.pi))
    step = min(max(int(place), 0), _STEPS - 1)
    return float(below_db[step] + (place - step) * (below_db[step + 1] - below_db[step]))


@kernel
def _gain(
    direction: Floats, pointing: Frame, across_db: Floats, down_db: Floats, tilt: float, peak: float
) -> Floats:
    """Blend the vertical cut's front and back, and correct that to the horizontal cut.

    The horizontal cut holds on the cone of the electrical tilt. The correction fades towards the
    poles, where all azimuths meet.
    """
    gain, cone = np.empty(direction.shape[1]), math.cos(tilt)
    front_db, back_db = _front_and_back(down_db, tilt)
    for n in range(len(gain)):
        ahead, aside, above = local(direction[0, n], direction[1, n], direction[2, n], pointing)
        level = math.sqrt(ahead**2 + aside**2)
        back = (1 - ahead / max(level, 1e-12)) / 2
        before_db, behind_db = _front_and_back(down_db, math.atan2(-above, level))
        blend_db = (1 - back) * before_db + back * behind_db
        around_db = _at(across_db, math.atan2(aside, ahead))
        extra_db = (around_db - (1 - back) * front_db - back * back_db) * min(level / cone, 1.0)
        # A null where the cuts cross must not raise a lobe that neither of them shows.
        below_db = max(blend_db + extra_db, min(blend_db, around_db))
        gain[n] = peak * math.exp(-math.log(10) / 10 * below_db)
    return gain


@kernel
def _front_and_back(down_db: Floats, down: float) -> tuple[float, float]:
    return _at(down_db, down), _at(down_db, math.copysign(math.pi, down) - down)
