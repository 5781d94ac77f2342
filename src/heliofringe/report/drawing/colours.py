"""Values as colours."""

from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image, ImageColor

from heliofringe.arrays import Array

UNSEEN = "#d5d9de"
_LEVELS = 254  # the palette's last two places are for what has no value


def listed(*colours: str) -> Array:
    return np.array([ImageColor.getrgb(colour) for colour in colours], np.uint8)


def _blended(*colours: str) -> Array:
    places = np.linspace(0, len(colours) - 1, _LEVELS)
    return np.column_stack([np.interp(places, range(len(colours)), each) for each in listed(*colours).T]).astype("u1")


def _opencv(name: int) -> Array:
    return cv2.applyColorMap(np.linspace(0, 255, _LEVELS).astype(np.uint8), name).reshape(-1, 3)[:, ::-1]


SIGNED = _blended("#0b3a6e", "#3d8bc0", "#a9d0e4", "#f8f8f6", "#f6bb9c", "#d55f48", "#760a21")
LIGHT_HEAT = _blended("#fffbe3", "#fddf8e", "#fbab5a", "#ee6a4c")  # black stays readable on all of it
HEAT = _blended("#fff6bf", "#fdc25f", "#f0702f", "#c81e2b")
GREY = _blended("#000", "#fff")
HEIGHT, GLOW, CYCLIC = map(_opencv, (cv2.COLORMAP_VIRIDIS, cv2.COLORMAP_MAGMA, cv2.COLORMAP_TWILIGHT))


@dataclass(frozen=True, eq=False)
class Scale:
    """Values beyond its ends get the ends' colours."""

    colours: Array  # (level, 3) red, green, blue
    low: float
    high: float
    label: str = ""
    names: tuple[str, ...] = ()  # of classes numbered from 0

    @classmethod
    def of_classes(cls, colours: dict[str, str]) -> "Scale":
        return cls(listed(*colours.values()), -0.5, len(colours) - 0.5, names=tuple(colours))

    def levels(self, values: Array) -> Array:
        """Places in the palette; one past its colours for NaN."""
        count = len(self.colours)
        places = (np.asarray(values, np.float32) - np.float32(self.low)) * np.float32(count / (self.high - self.low))
        return np.fmin(places.clip(0, count - 1), count).astype(np.uint8)

    def css(self, values: Array) -> list[str]:
        palette = np.vstack([self.colours, listed(UNSEEN)])
        return [f"#{bytes(colour).hex()}" for colour in palette[self.levels(values)].tolist()]

    def image(self, values: Array, *, missing: str = UNSEEN, blank: Array | None = None) -> Image.Image:
        """Of `values` (row, column), and white where `blank`. Classes keep their exact colours in a palette."""
        levels = self.levels(values)
        if blank is not None:
            levels[blank] = len(self.colours) + 1
        image = Image.fromarray(levels)
        image.putpalette(np.vstack([self.colours, listed(missing, "#fff")]).tobytes())
        return image if self.names else image.convert("RGB")


def signed_reach(values: Array) -> float:
    """The end of a scale about zero that leaves out the few wildest values."""
    sizes = np.abs(values.ravel()[:: 7 if values.size < 500_000 else 61])
    sizes = sizes[np.isfinite(sizes)]
    return max(float(np.percentile(sizes, 99.5)) if len(sizes) else 0.0, 1e-6)
