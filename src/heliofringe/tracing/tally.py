"""What a trace adds up."""

from dataclasses import dataclass

from heliofringe.arrays import Array


@dataclass(frozen=True)
class Losses:
    """Where the sunlight on the mirrors' area goes, in watts. With the received power they add up to it."""

    cosine: float
    shading: float
    absorption: float
    blocking: float
    spillage: float


@dataclass(frozen=True, eq=False)
class Tally:
    cell_power_w: Array  # (rows, columns) on the receiver, row 0 at the top
    power_w: float
    power_stderr_w: float
    centroid_m: Array  # (2,) receiver coordinates, from the rays themselves
    rms_width_m: Array  # (2,)
    losses_w: Losses
    rays: int
    seconds: float  # without compiling
