"""A camera and a projector, working in step."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from heliofringe.acquisition.devices import Camera, Clock, Display
from heliofringe.acquisition.patterns import plain_image
from heliofringe.arrays import Array
from heliofringe.calibration.response import Response
from heliofringe.formats.rig.rig_toml import DevicesDocument

SATURATED = 0.98  # of full scale; many sensors clip a little short of it


@dataclass(frozen=True, eq=False)
class Frame:
    counts: Array
    record: dict[str, Any]  # settings and times


def photograph(camera: Camera, clock: Clock, average: int) -> Frame:
    """One frame as it came, or the mean of several, in which a pixel that clipped in any stays clipped."""
    began, counts = clock.now(), camera.grab()
    if average > 1:
        total, highest = counts.astype(np.float32), counts.copy()
        for _ in range(average - 1):
            counts = camera.grab()
            total += counts
            np.maximum(highest, counts, out=highest)
        counts = np.where(highest >= camera.settings.full_scale, highest, total / average).astype(np.float32)
    times = {"began": began.isoformat(), "ended": clock.now().isoformat()}
    return Frame(counts, {**times, **asdict(camera.settings), "average": average})


@dataclass(eq=False)
class Station:
    camera: Camera
    display: Display
    clock: Clock
    tables: DevicesDocument
    response: Response | None = None  # None until it is measured
    delay_s: float | None = None  # likewise
    period_s: float | None = None  # of the projector's light: None until it is measured, and 0 if it is steady

    @property
    def light_period_s(self) -> float:
        """A projector makes its greys over one refresh, so that serves until another period is measured."""
        return self.period_s or 1 / self.tables.projector.refresh_hz

    def show(self, image: Array | int) -> None:
        """Project an image or a plain grey, and wait until it stands on the target."""
        self.display.show(plain_image(self.display.size_px, image) if isinstance(image, int) else image)
        projector = self.tables.projector
        self.clock.sleep(
            max(projector.least_delay_s, projector.longest_delay_s if self.delay_s is None else self.delay_s)
        )

    def glimpse(self, grey: int) -> Array:
        self.show(grey)
        return self.camera.grab()

    def record(self, image: Array | int) -> Frame:
        self.show(image)
        frame = photograph(self.camera, self.clock, self.tables.device.average)
        return Frame(frame.counts, {**frame.record, "delay_s": self.delay_s})
