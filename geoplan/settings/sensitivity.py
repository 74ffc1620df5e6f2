"""Settings of the check of how far to trust a plan's headline."""

from pydantic import Field

from geoplan.settings.base import Section


class Sensitivity(Section):
    """The errors under which a finished plan is scored again. They change no plan."""

    taller_m: float = Field(3.0, ge=0, le=100)
    """How much taller every building is made; 0 leaves that case out. Assumed: one storey."""
    drift_m: float = Field(1.5, ge=0, le=100)
    """Standard deviation of a hovering UAV's position, along each of the three axes. Assumed."""
    pointing_error_deg: float = Field(3.0, ge=0, le=30)
    """Standard deviation of its heading, pitch and roll, which its sectors follow. Assumed."""
    other_model: bool = True
    """Whether to try `ray-traced` on a formula's plan, and the preset's formula on a traced one."""
