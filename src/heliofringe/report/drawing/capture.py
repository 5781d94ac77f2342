"""Pictures of what the camera recorded and what the solver made of it."""

from collections.abc import Iterable

import cv2
import numpy as np
from markupsafe import Markup
from PIL import Image

from heliofringe.arrays import Array
from heliofringe.fringes.decoding import Decoded
from heliofringe.geometry.target import Target
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.surfaces.sampling import Samples
from heliofringe.report.drawing.colours import CYCLIC, GLOW, GREY, Scale, listed
from heliofringe.report.drawing.plot import PAGE_PX, Picture, picture_plot

_PIXELS = Scale.of_classes({"dark": "#22262b", "used": "#cfe3f3", "misfit": "#e69f00", "saturated": "#c2185b"})
_FACET_COLOURS = ("#1f77b4", "#d62728", "#2ca02c", "#9467bd", "#ff7f0e", "#17becf", "#8c564b", "#e377c2", "#9a9b1c")
_MOST_PX = 420  # along an image's side
_DOTS, _MOST_NAMED = 25_000, 60  # looks and facets in one picture
_LOOKS_BYTES, _RECORDINGS_BYTES = 150_000, 400_000  # for all poses together
_IN_PIXELS = ("x (px)", "y (px)")


def looks_panels(samples: Samples, target: Target) -> list[Markup]:
    pictures = looks_pictures(samples, target)
    room = (PAGE_PX / (2 if len(pictures) <= 4 else 3) - 4, 480)
    return [picture_plot(picture, room, _LOOKS_BYTES // len(pictures)).svg() for picture in pictures]


def recording_panels(diagnostics: Diagnostics) -> list[Markup]:
    pictures = [picture for row in recording_pictures(diagnostics) for picture in row]
    return [picture_plot(each, (PAGE_PX / 4 - 3, 900), _RECORDINGS_BYTES // len(pictures)).svg() for each in pictures]


def looks_pictures(samples: Samples, target: Target) -> list[Picture]:
    return [_looks(samples, pose, target) for pose in range(len(samples.valid))]


def recording_pictures(diagnostics: Diagnostics) -> list[list[Picture]]:
    """A row for each pose, and one for the photos of the target."""
    location = diagnostics.location
    rows = [
        _recording(f"Pose {pose + 1}", decoded, () if location is None else location.placement.outlines(pose))
        for pose, decoded in enumerate(diagnostics.poses)
    ]
    return rows if diagnostics.screen is None else [*rows, _recording("Target", diagnostics.screen, ())]


def frame_pictures(diagnostics: Diagnostics) -> list[Picture]:
    if diagnostics.frames is None:
        return []
    scale = Scale(GREY, 0, max(float(np.percentile(diagnostics.frames, 99.9)), 1.0), "counts")
    height, width = np.array(diagnostics.frames.shape[1:]) * diagnostics.frame_stride
    return [
        Picture(name, scale.image(frame), np.array([[0, height], [width, 0]]), _IN_PIXELS, scale)
        for frame, name in zip(diagnostics.frames, diagnostics.frame_names, strict=True)
    ]


def _recording(name: str, decoded: Decoded, outlines: Iterable[Array]) -> list[Picture]:
    stride = 1 + max(decoded.lit.shape) // _MOST_PX
    thin = np.s_[::stride, ::stride]
    lit, modulation = decoded.lit[thin], decoded.modulation[thin]
    (left, top), (height, width) = decoded.origin_px - stride / 2, stride * np.array(lit.shape)
    bounds = np.array([[left, top + height], [left + width, top]])

    glow = Scale(GLOW, 0, max(float(np.percentile(modulation[::3, ::3], 99.9)), 1e-6), "modulation (counts)")
    marked = np.array(glow.image(modulation))
    lines = [np.rint(16 * (outline - decoded.origin_px) / stride).astype(np.int32) for outline in outlines]
    cv2.polylines(marked, lines, True, (0, 183, 235), 1, cv2.LINE_AA, shift=4)
    pictures = [Picture(name, Image.fromarray(marked), bounds, _IN_PIXELS, glow)]
    for axis, levels in zip("xy", decoded.levels, strict=True):
        cyclic = Scale(CYCLIC, -np.pi, np.pi, f"finest {axis} phase (rad)")
        image = cyclic.image(np.where(lit, 2 * np.pi * levels[-1].cycles[thin], np.nan), missing="#7f8790")
        pictures.append(Picture(f"Phase along {axis}", image, bounds, _IN_PIXELS, cyclic))
    state = np.select([decoded.saturated[thin], ~lit, ~decoded.consistent[thin]], [3, 0, 2], 1)
    return [*pictures, Picture("Pixels", _PIXELS.image(state), bounds, _IN_PIXELS, _PIXELS)]


def _looks(samples: Samples, pose: int, target: Target) -> Picture:
    """Each facet's target points, in a colour of its own."""
    facets, cells = samples.valid.shape[1:]
    chosen = np.random.default_rng(0).integers(cells, size=_DOTS // facets + 20)
    valid, looks = samples.valid[pose][:, chosen].T, samples.looks[pose][:, :2, chosen].transpose(2, 0, 1)
    half = target.size_m / 2
    reach = 1.03 * np.clip(np.abs(looks[valid]).max(axis=0, initial=0), half, 3 * half)
    size = np.maximum(np.rint(_MOST_PX * reach / reach.max()), 2).astype(int)

    def pixels(uv: Array) -> Array:
        return ((uv * [1, -1] / reach + 1) / 2 * size).astype(int).clip(0, size - 1)

    canvas = np.zeros(size[::-1], np.uint8)
    for colour, thickness in ((1, cv2.FILLED), (2, 1)):
        cv2.rectangle(canvas, pixels(-half).tolist(), pixels(half).tolist(), colour, thickness)
    x, y = pixels(looks[valid]).T
    canvas[y, x] = 3 + np.nonzero(valid)[1] % len(_FACET_COLOURS)
    image = Image.fromarray(canvas)
    image.putpalette(listed("#fff", "#f4f4f0", "#000", *_FACET_COLOURS).tobytes())
    shown = np.flatnonzero(valid.any(axis=0)) if facets <= _MOST_NAMED else ()
    names = {str(facet + 1): looks[valid[:, facet], facet].mean(axis=0) for facet in shown}
    return Picture(f"Pose {pose + 1}", image, np.array([-reach, reach]), ("u (m)", "v (m)"), names=names)
