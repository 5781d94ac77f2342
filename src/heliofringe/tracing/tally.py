"""What a trace adds up."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.charts import Chart

LIT_FROM_BEHIND = "Light reaches the back of the receiver, and counts as blocking; check which way the receiver faces."


@dataclass(frozen=True)
class Losses:
    """Where the sunlight on the mirrors' area goes, in watts. With the absorbed power they add up to it.

    Attributes
    ----------
    cosine : float
        It misses the mirrors, because they do not face the sun.
    shading : float
        It meets something else first.
    absorption : float
        Mirrors and lenses take it.
    blocking : float
        It is reflected, and ends on a black face that is no receiver.
    attenuation : float
        The air takes it.
    spillage : float
        It escapes.
    reflection : float
        It leaves the receiver again, and escapes.
    """

    cosine: float
    shading: float
    absorption: float
    blocking: float
    attenuation: float
    spillage: float
    reflection: float  # leaves the receiver again, and escapes


@dataclass(frozen=True, eq=False)
class Window:
    """Even cells on a rectangle of a chart, with row 0 at the top."""

    middle_m: Array  # (2,)
    size_m: Array  # (2,)
    shape: tuple[int, int]  # rows and columns

    @classmethod
    def whole(cls, chart: Chart, shape: tuple[int, int]) -> "Window":
        return cls(np.zeros(2), chart.size_m, shape)

    @property
    def cell_m(self) -> Array:
        return self.size_m / self.shape[::-1]


@dataclass(frozen=True, eq=False)
class Catch:
    """What falls on one element. Centroids and widths come from the rays, not the cells, and are NaN in the dark."""

    chart: Chart
    windows: tuple[Window, ...]  # the first covers the whole chart
    cell_power_w: tuple[Array, ...]  # incident, for each window
    incident_w: float
    back_w: float  # of that, on its back
    power_w: float  # absorbed
    power_stderr_w: float
    ray_w: float  # the power of equal rays that would be as noisy
    centroid_m: Array  # (3,) scene frame
    centroid_uv_m: Array
    rms_width_uv_m: Array


@dataclass(frozen=True, eq=False)
class Tally:
    catches: tuple[Catch, ...]
    power_w: float
    power_stderr_w: float
    losses_w: Losses
    rays: int
    hits_per_ray: float
    setup_seconds: float  # packing the scene, and trials; neither time includes compiling
    seconds: float
    warnings: tuple[str, ...]
    budgets_w: Array  # (bundle, 8) the losses in their order, then the absorbed power, of each bundle of mirrors
