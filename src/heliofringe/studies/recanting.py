"""What recanting a heliostat is worth."""

from dataclasses import dataclass, replace

from heliofringe.flux.prediction import FluxSettings
from heliofringe.measurement.result import Measurement
from heliofringe.studies.receiver import received_power, receiver_width, typical_suns
from heliofringe.studies.variants import at_density, recanted
from heliofringe.workers import Workers

_QUICK_RAYS, _QUICK_SPFS = 300_000, 48


@dataclass(frozen=True)
class RecoverablePower:
    """Power on a round receiver in the target's plane, before and after recanting."""

    receiver_width_m: float
    power_now_w: float
    power_recanted_w: float

    @property
    def gain_w(self) -> float:
        """Negative where the present canting serves the receiver better."""
        return self.power_recanted_w - self.power_now_w


def recoverable_power(
    measurement: Measurement, settings: FluxSettings, workers: Workers, *, receiver_width_m: float | None = None
) -> RecoverablePower:
    """A quick estimate for recanting to the design; the facets keep their measured shapes.

    Powers are means over 9, 12 and 15 h solar time at the equinox; without a site the sun stands behind the target.
    Unless it is given, the receiver is the one that catches 90 % of the design heliostat's light from this place.
    """
    suns = typical_suns(measurement)
    now = at_density(measurement, settings.spfs or _QUICK_SPFS)
    settings = replace(settings, rays=min(settings.rays, _QUICK_RAYS), spfs=None)
    width = receiver_width(receiver_width_m, now, suns, settings, workers)
    before, after = (
        received_power(state, suns, width, settings, workers)[0]
        for state in (now, recanted(now, now.heliostat.design_normals))
    )
    return RecoverablePower(width, before, after)
