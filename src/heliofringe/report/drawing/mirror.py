"""Panels of a measured heliostat, seen from the front."""

import cv2
import numpy as np
from markupsafe import Markup
from PIL import Image

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.result import Measurement
from heliofringe.report.drawing.colours import HEIGHT, LIGHT_HEAT, SIGNED, Scale, signed_reach
from heliofringe.report.drawing.front import draw_facets, front_plot, mosaic, room_on_facets
from heliofringe.report.drawing.leans import lean_panel
from heliofringe.report.drawing.plot import PAGE_PX, Plot, image_mark, panel, text_mark

_HALF = (PAGE_PX / 2 - 4, 520)
_MAP_BYTES = 115_000  # leaves a report of a thousand facets and ten poses under 1.5 MB
_SHARPNESS = 1.25  # image pixels to a pixel of the page
_MOST_OUTLINED = 300  # facets; the outlines of more would hide a map, and outweigh it
_LEAST_LABELLED_PX = 15  # the radius of a facet
# The relief is seen from the lower edge: y is foreshortened and sheared, and the scale's end rises by this share.
_FORESHORTENING, _SHEAR, _RISE = 0.6, 0.3, 0.045


def canting_panel(measurement: Measurement, most_px: tuple[float, float] = (PAGE_PX, 700)) -> Markup:
    leans = (measurement.canting_normals - measurement.heliostat.design_normals)[:, :2]
    # As long as the angles themselves, so that the labels agree with the tables to the last digit.
    leans = leans * (measurement.canting_error / np.hypot(*leans.T).clip(1e-12))[:, None]
    return lean_panel(measurement.heliostat, leans, "Lean from the design normal", "canting error", most_px)


def slope_error_panels(measurement: Measurement) -> list[Markup]:
    return slope_panels(measurement.heliostat, measurement.slope_errors, "Slope error", "slope less design")


def slope_panels(heliostat: Heliostat, slopes: Array, title: str, quantity: str) -> list[Markup]:
    """Of `slopes` (facet, row, column, 2), on the cells of the box round each outline."""
    maps = [_on_glass(heliostat, slopes[..., axis]) for axis in range(2)]
    reach = 1e3 * max(signed_reach(values) for values, _ in maps)
    scale = Scale(SIGNED, -reach, reach, f"{quantity} (mrad)")
    return [
        _map_plot(heliostat, f"{title} along {axis}", scale, scale.image(1e3 * values, blank=blank)).svg()
        for axis, (values, blank) in zip("xy", maps, strict=True)
    ]


def height_panels(measurement: Measurement) -> list[Markup]:
    heliostat, surfaces = measurement.heliostat, measurement.surfaces
    heights = np.empty(surfaces.z_m.shape, np.float32)
    for facet, (outline, xy) in enumerate(zip(surfaces.outlines, surfaces.facet_xy_m, strict=True)):
        design = heliostat.design_curvatures[facet] * (xy[:1, :, 0] ** 2 + xy[:, :1, 1] ** 2) / 2
        heights[facet] = 1e3 * (surfaces.z_m[facet] - design + outline.mean(design))
    values, blank = _on_glass(heliostat, heights)
    reach = signed_reach(values)
    scale = Scale(HEIGHT, -reach, reach, "height less design (mm)")
    flat = _map_plot(heliostat, "Height", scale, scale.image(values, blank=blank))
    return [flat.svg(), _relief_panel(values, scale, heliostat.size_m[0])]


def coverage_panels(measurement: Measurement) -> list[Markup]:
    heliostat = measurement.heliostat
    state = np.where(measurement.seen[:, None, None], measurement.surfaces.measured, np.float32("nan"))
    values, blank = _on_glass(heliostat, state)
    classes = Scale.of_classes({"filled in": "#e69f00", "measured": "#cfe3f3"})
    shares = _map_plot(heliostat, "Coverage", classes, classes.image(values, blank=blank))
    _label(shares, heliostat, [f"{share:.0%}" for share in measurement.coverage])

    doubt = 1e3 * measurement.canting_uncertainty
    scale = Scale(LIGHT_HEAT, 0, np.fmax.reduce(doubt, initial=1e-3), "standard uncertainty (mrad)")
    doubts = front_plot(heliostat, "Uncertainty of canting", scale, _HALF)
    draw_facets(doubts, heliostat, fills=scale.css(doubt))
    _label(doubts, heliostat, [f"{each:.3f}".replace("nan", "–") for each in doubt])
    return [shares.svg(), doubts.svg()]


def _on_glass(heliostat: Heliostat, maps: Array) -> tuple[Array, Array]:
    return mosaic(heliostat, maps, _SHARPNESS * float(np.min((np.array(_HALF) - [60, 0]) / heliostat.size_m)))


def _map_plot(heliostat: Heliostat, title: str, scale: Scale, image: Image.Image) -> Plot:
    plot = front_plot(heliostat, title, scale, _HALF)
    plot.image(image, heliostat.bounds_m, _MAP_BYTES)
    if heliostat.facet_count <= _MOST_OUTLINED:
        draw_facets(plot, heliostat)
    return plot


def _label(plot: Plot, heliostat: Heliostat, labels: list[str]) -> None:
    middles, radii = room_on_facets(plot, heliostat)
    if np.median(radii) >= _LEAST_LABELLED_PX:
        plot.texts(labels, middles, 11)


def _relief_panel(heights_mm: Array, scale: Scale, width_m: float) -> Markup:
    rows, columns = heights_mm.shape
    rise = _RISE * max(rows, columns)
    lifts = (rise * heights_mm / scale.high).clip(-1.5 * rise, 1.5 * rise)
    # Light falls from the top left.
    steepness = np.nan_to_num(np.diff(lifts, axis=1, prepend=0) + np.diff(lifts, axis=0, prepend=0))
    shade = (0.92 + 0.22 * steepness.clip(-1.6, 1.2)).astype(np.float32)
    colours = cv2.multiply(np.asarray(scale.image(heights_mm).convert("RGBA")), cv2.merge([shade] * 4), dtype=cv2.CV_8U)
    row, column = np.nonzero(np.isfinite(lifts))
    y = (_FORESHORTENING * row - lifts[row, column] + 1.5 * rise).astype(int).clip(0)
    x = column + (_SHEAR * (rows - 1 - row)).astype(int)
    canvas = np.full((int(_FORESHORTENING * rows + 3 * rise) + 5, columns + int(_SHEAR * rows) + 1), -1, np.int32)
    np.maximum.at(canvas.ravel(), y * canvas.shape[1] + x, (row * columns + column).astype(np.int32))  # the nearest
    for _ in range(2):  # closes the gaps on steep faces
        canvas[1:] = np.maximum(canvas[1:], canvas[:-1])
    pixels = np.append(colours.view(np.uint32).ravel(), np.uint32(0xFFFFFFFF))[canvas]
    image = Image.fromarray(pixels.view(np.uint8).reshape(*canvas.shape, 4)).convert("RGB")

    title = f"In relief, with heights {float(f'{1e3 * rise / scale.high * width_m / columns:.2g}'):,.0f} times enlarged"
    width, height = np.array(image.size) * min(_HALF[0] / image.width, _HALF[1] / image.height)
    marks = [text_mark(title, _HALF[0] / 2, 17, 'font-size="14"')]
    marks.append(image_mark(image, ((_HALF[0] - width) / 2, 26, width, height), _MAP_BYTES))
    return panel(title, marks, _HALF[0], height + 30)
