"""A virtual projector, heliostat and camera that are driven like real ones, on a clock of their own."""

from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.simulation.render import Sight, projector_gain
from heliofringe.simulation.rig import Sensor, projector_light

_BLACK = np.zeros((1, 1), np.uint8)


@dataclass(eq=False)
class VirtualTower:
    screen: ScreenMap
    sensor: Sensor
    random: np.random.Generator
    gamma: float = 2.2
    delay_s: float = 0.12  # from sending a pattern until it stands on the target
    full_exposure_s: float = 0.25  # in which white gives the sensor's nominal signal
    lamp: Callable[[float], float] = lambda time_s: 1.0
    time_s: float = 0.0
    _sent: list[tuple[float, Array]] = field(default_factory=lambda: [(-np.inf, _BLACK)])

    def look(self, sight: Sight) -> None:
        """What the camera sees from now on."""
        left, top, width, height = cv2.boundingRect((sight.gain > 0).view(np.uint8))
        self._box, self._shape = np.s_[top : top + max(height, 1), left : left + max(width, 1)], sight.gain.shape
        gain = sight.gain[self._box]
        self._fractions = _fractions(self.screen, np.where(gain[..., None] > 0, sight.coordinates[self._box], 0.0))
        self._gain = (gain * projector_gain(self._fractions)).astype(np.float32)

    def send(self, image: Array) -> None:
        on_target = max(index for index, (since_s, _) in enumerate(self._sent) if since_s <= self.time_s)
        self._sent = [*self._sent[on_target:], (self.time_s + self.delay_s, image)]

    def expose(self, seconds: float) -> Array:
        """Each pattern counts for the time that it stands on the target."""
        start, self.time_s = self.time_s, self.time_s + seconds
        changes = np.clip([since_s for since_s, _ in self._sent] + [np.inf], start, self.time_s)
        light = np.zeros(self._shape, np.float32)
        for (_, image), lasting_s in zip(self._sent, np.diff(changes), strict=True):
            if lasting_s > 0:
                light[self._box] += self._seen(image) * float(lasting_s * self.lamp(start) / self.full_exposure_s)
        return self.sensor.record(light, self.random)

    def _seen(self, image: Array) -> Array:
        table = projector_light(np.arange(256) / 255, self.gamma).astype(np.float32)
        image = image[tuple(slice(None if stride else 1) for stride in image.strides)]  # undo any broadcasting
        if image.size == 1:
            return self._gain * table[image[0, 0]]
        pixels = self._fractions * np.array(image.shape[::-1], np.float32) - 0.5
        light = cv2.LUT(np.ascontiguousarray(image), table)
        return self._gain * cv2.remap(light, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _fractions(screen: ScreenMap, coordinates: Array) -> Array:
    """The inverse of the screen map, for a map (row, column, 2) of target coordinates."""
    rough = screen.rough_fractions(coordinates).astype(np.float32)
    # What the perspective part leaves is smooth, so it is solved on a grid and looked up.
    nodes = 257
    wanted = np.stack(np.meshgrid(*[np.linspace(0, 1, nodes)] * 2), axis=-1)
    exact = wanted.copy()
    for _ in range(6):
        exact += wanted - screen.rough_fractions(screen(exact[..., 0], exact[..., 1])[..., :2])
    rest = (exact - wanted).astype(np.float32)
    return rough + cv2.remap(rest, rough * (nodes - 1), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
