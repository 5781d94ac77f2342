"""What a measurement saw on its way. It is filled in step by step, so a failed run leaves it too."""

from dataclasses import dataclass, field

from heliofringe.arrays import Array
from heliofringe.fringes.decoding import Decoded
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.surfaces.sampling import Samples


@dataclass
class Diagnostics:
    frames: Array | None = None  # a reduced copy of the sequence last looked at, (step, row, column)
    frame_names: list[str] = field(default_factory=list)
    frame_stride: int = 1
    screen: Decoded | None = None
    screen_residual_m: float | None = None
    poses: list[Decoded] = field(default_factory=list)
    location: Location | None = None
    samples: Samples | None = None
    iterations: int = 0

    def keep_frames(self, names: list[str], frames: Array) -> None:
        stride = self.frame_stride = 1 + max(frames.shape[1:]) // 500
        self.frames, self.frame_names = frames[:8, ::stride, ::stride].copy(), names[:8]
