"""A virtual projector, heliostat and camera that are driven like real ones, on a clock of their own."""

from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import IMAGE_CORNERS, ScreenMap
from heliofringe.simulation.footage import Footage, draw_moment
from heliofringe.simulation.rig import Sensor, projector_light
from heliofringe.simulation.sight import Sight
from heliofringe.simulation.textures import look_up
from heliofringe.simulation.tower_face import TowerFace, drifted
from heliofringe.simulation.troubles import stream

_BLACK = np.zeros((1, 1), np.uint8)


@dataclass(eq=False)
class VirtualTower:
    screen: ScreenMap
    sensor: Sensor
    random: np.random.Generator
    face: TowerFace
    gamma: float = 2.2
    delay_s: float = 0.12  # from sending a pattern until it stands on the target
    full_exposure_s: float = 0.25  # in which white gives the sensor's nominal signal
    lamp: Callable[[float], float] = lambda time_s: 1.0
    time_s: float = 0.0
    _sent: list[tuple[float, Array]] = field(default_factory=lambda: [(-np.inf, _BLACK)])

    def __post_init__(self) -> None:
        self._weather = stream(self.face.seed, "moments")
        self._fractions = drifted(_inverse(self.screen), self.screen.at(IMAGE_CORNERS)[:, :2], self.face)

    def look(self, sight: Sight, lamps_px: Array | None = None, heliostats: int = 1) -> None:
        """What the camera sees from now on: so many heliostats, besides those of the troubles."""
        self._footage, self._heliostats = Footage(sight, self.face, self._fractions, lamps_px), heliostats

    def send(self, image: Array) -> None:
        on_target = max(index for index, (since_s, _) in enumerate(self._sent) if since_s <= self.time_s)
        self._sent = [*self._sent[on_target:], (self.time_s + self.delay_s, image)]

    def expose(self, seconds: float) -> Array:
        """Each pattern counts for the time that it stands on the target."""
        start, self.time_s = self.time_s, self.time_s + seconds
        changes = np.clip([since_s for since_s, _ in self._sent] + [np.inf], start, self.time_s)
        shown = [
            (image, float(lasting_s * self.lamp(start) / self.full_exposure_s))
            for (_, image), lasting_s in zip(self._sent, np.diff(changes), strict=True)
            if lasting_s > 0
        ]

        def shade(fractions: Array, gain: Array) -> Array:
            light, gain = np.zeros(len(gain), np.float32), gain.astype(np.float32)
            for image, weight in shown:
                light += gain * self._light(image, fractions) * weight
            return light

        moment = draw_moment(self.face.troubles, self._weather, self._heliostats)
        return self._footage.record(shade, moment, self.sensor, self.random, seconds / self.full_exposure_s)

    def _light(self, image: Array, fractions: Array) -> Array:
        table = projector_light(np.arange(256) / 255, self.gamma).astype(np.float32)
        image = image[tuple(slice(None if stride else 1) for stride in image.strides)]  # undo any broadcasting
        if image.size == 1:
            return table[image[0, 0]]
        x, y = (fractions[:, axis] * count - 0.5 for axis, count in enumerate(image.shape[::-1]))
        return look_up(cv2.LUT(np.ascontiguousarray(image), table), x, y)


def _inverse(screen: ScreenMap) -> Callable[[Array], Array]:
    """The inverse of the screen map, for target coordinates (..., 2)."""
    # What the perspective part leaves is smooth, so it is solved on a grid and looked up.
    nodes = 257
    wanted = np.stack(np.meshgrid(*[np.linspace(0, 1, nodes)] * 2), axis=-1)
    exact = wanted.copy()
    for _ in range(6):
        exact += wanted - screen.rough_fractions(screen(exact[..., 0], exact[..., 1])[..., :2])
    rest = (exact - wanted).astype(np.float32)

    def fractions(coordinates: Array) -> Array:
        rough = screen.rough_fractions(coordinates).astype(np.float32)
        return rough + look_up(rest, rough[..., 0] * (nodes - 1), rough[..., 1] * (nodes - 1))

    return fractions
