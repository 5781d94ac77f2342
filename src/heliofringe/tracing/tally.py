"""What a trace adds up."""

from dataclasses import dataclass

from heliofringe.arrays import Array

# Entries of the kernels' sums. The first two count rays; STRAYED ones are those that the one-bounce kernel cannot
# follow. The others are powers, and the last six are moments of the received power.
STRUCK, STRAYED, INCIDENT, DIRECT, SHADED, ABSORBED, BLOCKED, ATTENUATED, TRAPPED, RECEIVED = range(10)
SUM_U, SUM_V, SUM_UU, SUM_VV, SUM_X, SUM_Z, SUMS = range(10, 17)


@dataclass(frozen=True)
class Losses:
    """Where the sunlight on the mirrors' area goes, in watts. With the received power they add up to it."""

    cosine: float
    shading: float
    absorption: float
    blocking: float
    attenuation: float
    spillage: float


@dataclass(frozen=True, eq=False)
class Tally:
    cell_power_w: Array  # (rows, columns) on the receiver, row 0 at the top
    power_w: float
    power_stderr_w: float
    centroid_m: Array  # (3,) scene frame; this and the next two come from the rays, not the cells
    centroid_uv_m: Array
    rms_width_uv_m: Array
    losses_w: Losses
    rays: int
    setup_seconds: float  # packing the scene and finding neighbours; neither time includes compiling
    seconds: float
    warnings: tuple[str, ...]
    budgets_w: Array  # (bundle, 7) the losses in their order, then the received power, of each bundle of mirrors
