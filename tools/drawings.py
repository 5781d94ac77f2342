"""The manual's drawings. make_pictures.py saves them."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from heliofringe import Measurement
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.geometry.frames import unit

INK, LIGHT, SIGHT, GLASS, AXIS = "#222222", "#e08a00", "#1565c0", "#bcd9ee", "#b3261e"


def _sheet(width, height, x_range, y_range):
    axes = Figure(figsize=(width, height), layout="constrained").add_subplot(xlim=x_range, ylim=y_range, aspect=1)
    axes.set_axis_off()
    return axes


def _arrow(axes, start, end, colour=INK, label="", offset=(0, 0), **style):
    axes.annotate(
        "", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, **style}
    )
    axes.text(*np.add(end, offset), label, color=colour, ha="center", va="center")


def rig():
    axes = _sheet(8, 4.3, (-13, 57), (-3, 34))
    projector, camera, mirror, seen = map(np.array, [(21.0, 1.3), (1.5, 29.0), (46.0, 5.0), (0.6, 19.0)])
    axes.plot([-12, 56], [0, 0], color=INK)
    axes.add_patch(Rectangle((-4, 0), 4, 31, color="#cccccc"))
    axes.add_patch(Polygon([projector, (0.6, 14), (0.6, 24)], color=LIGHT, alpha=0.22, lw=0))
    axes.imshow(np.cos(np.linspace(0, 10 * np.pi, 100))[:, None], extent=(-0.6, 0.7, 14, 24), cmap="gray", zorder=3)
    for place in (projector, camera):
        axes.add_patch(Rectangle(place - [1.3, 0.9], 2.6, 1.8, color=INK))
    normal = unit(unit(camera - mirror) + unit(seen - mirror))
    along = 4 * np.array([normal[1], -normal[0]])
    axes.plot([mirror[0] + 0.4] * 2, [0, mirror[1]], color=INK, lw=3)
    axes.plot(*np.transpose([mirror - along, mirror + along]), color=SIGHT, lw=5)
    _arrow(axes, seen, mirror, SIGHT)
    _arrow(axes, mirror, camera + np.array([1.4, -0.7]), SIGHT)
    _arrow(axes, mirror, mirror + 22 * normal, AXIS, "normal", (-3.4, 1.4), linestyle="--")
    for place, words in [
        ((-8.7, 19), "white\ntarget with\nfringes"),
        ((28, 1.4), "projector"),
        ((7, 31.3), "camera"),
        ((52.5, 9), "heliostat"),
        ((-2, -2), "tower"),
        ((37, 24), "The camera sees the target\nin the mirror."),
    ]:
        axes.text(*place, words, ha="center", va="center")
    return axes.figure


def frames():
    axes = _sheet(9, 3.4, (-0.6, 17.4), (-1.3, 5.4))
    axes.add_patch(Rectangle((0.6, 0.1), 0.8, 0.8, color="#cccccc"))
    axes.scatter(*np.meshgrid([0.2, 1.9, 2.9], [2.3, 3.1]), marker="s", color=GLASS, edgecolors=SIGHT)
    _arrow(axes, (1, 0.5), (3, 0.5), AXIS, "east", (0.5, 0))
    _arrow(axes, (1, 0.5), (1, 3.7), AXIS, "north", (0, 0.3))
    axes.add_patch(Rectangle((4.9, 0.4), 4, 3.4, fc="white", ec=INK))
    _arrow(axes, (6.9, 2.1), (8.3, 2.1), AXIS, "u", (0.25, 0))
    _arrow(axes, (6.9, 2.1), (6.9, 3.2), AXIS, "v", (0, 0.25))
    for number, (row, column) in enumerate(np.ndindex(3, 5), start=1):
        corner = np.array([10.3 + 1.35 * column, 2.8 - 1.35 * row])
        axes.add_patch(Rectangle(corner, 1.28, 1.28, fc=GLASS, ec=SIGHT))
        axes.text(*(corner + np.array([0.1, 0.9])), str(number))
    _arrow(axes, (13.64, 2.09), (15.3, 2.09), AXIS, "x", (0.1, -0.28))
    _arrow(axes, (13.64, 2.09), (13.64, 3.7), AXIS, "y", (0.28, 0))
    for x, title, note in [
        (1.7, "Site frame", "from above;\nup is the third axis"),
        (6.9, "Target coordinates", "from the field"),
        (13.64, "Heliostat frame and facet numbers", "from the front; z comes out of the glass"),
    ]:
        axes.text(x, 4.9, title, ha="center", weight="bold")
        axes.text(x, -0.3, note, ha="center", va="top")
    return axes.figure


def errors():
    axes = _sheet(9, 2.7, (-0.3, 21.3), (-1.9, 4.4))
    x = np.linspace(-0.9, 0.9, 60)
    cases = [("As designed", 0, 0), ("Canting errors", 1, 0), ("Slope errors", 0, 1)]
    notes = ["The facets' spots coincide.", "Whole facets lean; screws cure it.", "The glass is wavy; no screw helps."]
    for middle, (title, leans, waves), note in zip((3.2, 10.5, 17.8), cases, notes, strict=True):
        for centre, lean in zip((-2, 0, 2), (-0.13, 0, -0.11), strict=True):
            slope = np.tan(np.arctan2(centre, 3.2) / 2) + leans * lean
            z = slope * x + waves * 0.03 * np.sin(6 * x + centre)
            axes.plot(middle + centre + x, z, color=SIGHT, lw=3)
            for at in (15, 30, 45):
                angle = 2 * np.arctan(np.gradient(z, x)[at])
                start = middle + centre + x[at]
                axes.plot([start, start - np.tan(angle) * (3.2 - z[at])], [z[at], 3.2], color=LIGHT, lw=1)
        axes.plot([middle - 0.7, middle + 0.7], [3.2, 3.2], color=INK, lw=3)
        axes.text(middle, 3.8, title, ha="center", weight="bold")
        axes.text(middle, -1.3, note, ha="center")
    return axes.figure


def fringes_to_normals(capture: Path, measurement: Measurement):
    recording = read_capture(capture).captures[0].poses[0].recording
    steps = recording.read(0, 1).astype(float)
    wave = np.tensordot(np.exp(-2j * np.pi * np.arange(len(steps)) / len(steps)), steps, 1)
    phase = np.where(np.abs(wave) > 0.2 * np.percentile(np.abs(wave), 95), np.angle(wave), np.nan)
    slopes = 1e3 * np.block([list(row) for row in measurement.surfaces.slopes[..., 0].reshape(3, 5, 144, 144)])
    (first, second), (third, fourth) = (figure := Figure(figsize=(8, 5.9), layout="constrained")).subplots(2, 2)
    first.imshow(steps[0], cmap="gray")
    second.imshow(phase, cmap="twilight")
    fourth.imshow(slopes, cmap="RdBu_r", vmin=-2.5, vmax=2.5, aspect=1.2)
    camera, target, point = np.array([0.5, 5.6]), np.array([0.2, 2.2]), np.array([8.5, 0.9])
    third.plot([0.2, 0.2], [0.6, 3.8], color=INK, lw=4)
    third.plot([8.25, 8.75], [0.15, 1.65], color=SIGHT, lw=4)
    _arrow(third, point, camera, SIGHT, "camera", (0.9, 0.4))
    _arrow(third, point, target, SIGHT, "target point", (1.4, -0.9))
    _arrow(third, point, point + 5.5 * unit(unit(camera - point) + unit(target - point)), AXIS, "normal", (-0.9, 0.3))
    third.set(xlim=(-0.2, 9.3), ylim=(-0.2, 6.5), aspect=1)
    titles = [
        "1. One of four shifted frames",
        "2. The phase names a point of the target",
        "3. The normal halves the angle",
        "4. Each facet's slope along x",
    ]
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, loc="left", size=11)
        axes.set_axis_off()
    return figure
