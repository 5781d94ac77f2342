"""One panel of a figure: a title, two axes of equal scale, marks, and a colour bar."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup, escape
from PIL import Image

from heliofringe.arrays import Array
from heliofringe.report.drawing.colours import Scale

PAGE_PX = 1104  # the width of a page's text
_LEFT, _RIGHT, _TOP, _BELOW, _BAR = 52, 14, 26, 40, 54  # px round the frame
_TICK_PX = 70  # about, between ticks


@dataclass(frozen=True, eq=False)
class Picture:
    """An image with axes."""

    title: str
    image: Image.Image
    bounds: Array  # (2, 2) the values of (x, y) at the bottom left and at the top right
    labels: tuple[str, str]
    scale: Scale | None = None
    names: dict[str, Array] = field(default_factory=dict)  # texts, with their places


class Plot:
    """Marks are placed in the axes' units, and sized in pixels."""

    def __init__(
        self, title: str, bounds: Array, labels: tuple[str, str], scale: Scale | None, *, most_px: tuple[float, float]
    ) -> None:
        """`most_px` is the room for the whole panel's width, and for the frame's height."""
        self.title, self.bounds, self.labels, self.scale = title, bounds, labels, scale
        span = bounds[1] - bounds[0]
        self.px_per_unit = float(min((most_px[0] - _LEFT - _RIGHT) / abs(span[0]), most_px[1] / abs(span[1])))
        self.frame_px = np.abs(span) * self.px_per_unit
        self._gain = np.sign(span) * [1, -1] * self.px_per_unit
        self._marks: list[str] = []

    def to_px(self, places: Array) -> Array:
        return (places - [self.bounds[0, 0], self.bounds[1, 1]]) * self._gain + [_LEFT, _TOP]

    def add(self, marks: Iterable[str], **style: str | float) -> None:
        """A group of SVG elements. The caller escapes any text in them."""
        attributes = "".join(f' {name.replace("_", "-")}="{value}"' for name, value in style.items())
        self._marks.append(f"<g{attributes}>{''.join(marks)}</g>")

    def image(self, image: Image.Image, bounds: Array, most_bytes: int) -> None:
        (left, bottom), (right, top) = self.to_px(bounds)
        self._marks.append(image_mark(image, (left, top, right - left, bottom - top), most_bytes))

    def texts(self, texts: Iterable[str], places_px: Array, size: float = 12, rim_px: float = 2.5) -> None:
        """With a white rim, to be read on any ground."""
        marks = (text_mark(text, x, y + 0.35 * size) for text, (x, y) in zip(texts, places_px.tolist(), strict=True))
        rim = {"stroke": "#fff", "stroke_width": f"{rim_px:g}", "stroke_linejoin": "round", "paint_order": "stroke"}
        self.add(marks, font_size=size, pointer_events="none", **rim)

    def svg(self) -> Markup:
        width, height = self.frame_px
        right = _LEFT + max(width, 7.5 * len(self.title) - _LEFT, 190) + _RIGHT
        parts = [text_mark(self.title, max(_LEFT + width / 2, 3.8 * len(self.title)), 17, 'font-size="14"')]
        parts += [*self._marks, *self._axes()]
        if self.scale is not None:
            parts += colour_bar(self.scale, _LEFT, _TOP + height + _BELOW + 4, float(np.clip(width, 190, 420)))
        return panel(self.title, parts, right, _TOP + height + _BELOW + _BAR * (self.scale is not None))

    def _axes(self) -> list[str]:
        width, height = self.frame_px
        bottom, lines, texts = _TOP + height, [], []
        for value in ticks(self.bounds[:, 0], width):
            x = self.to_px(np.array([value, 0.0]))[0]
            lines.append(f"M{x:.1f} {bottom:.1f}v4")
            texts.append(text_mark(_tick_text(value), x, bottom + 17))
        for value in ticks(self.bounds[:, 1], height):
            y = self.to_px(np.array([0.0, value]))[1]
            lines.append(f"M{_LEFT} {y:.1f}h-4")
            texts.append(text_mark(_tick_text(value), _LEFT - 6, y + 4, 'text-anchor="end"'))
        frame = f"M{_LEFT} {_TOP}h{width:.1f}v{height:.1f}H{_LEFT}z"
        return [
            f'<path d="{frame}{"".join(lines)}" fill="none" stroke="#566173"/>',
            *texts,
            text_mark(self.labels[0], _LEFT + width / 2, bottom + 33),
            text_mark(self.labels[1], -_TOP - height / 2, 11, 'transform="rotate(-90)"'),
        ]


def picture_plot(picture: Picture, most_px: tuple[float, float], most_bytes: int) -> Plot:
    plot = Plot(picture.title, picture.bounds, picture.labels, picture.scale, most_px=most_px)
    plot.image(picture.image, picture.bounds, most_bytes)
    if picture.names:
        plot.texts(picture.names, plot.to_px(np.array(list(picture.names.values()))))
    return plot


def panel(title: str, parts: Iterable[str], width: float, height: float) -> Markup:
    """Panels shrink with the page, and wrap once they would be too small to read."""
    size = f"width:{100 * width / PAGE_PX:.1f}%;min-width:min(100%,{0.6 * width:.0f}px)"
    return Markup(
        f'<svg viewBox="0 0 {width:.0f} {height:.0f}" style="{size}" role="group" aria-label="{escape(title)}" '
        f'font-size="12" text-anchor="middle" fill="#1c2430">{"".join(parts)}</svg>'
    )


def colour_bar(scale: Scale, left: float, top: float, width: float) -> list[str]:
    if scale.names:
        step = (width + _LEFT) / sum(len(name) + 3.5 for name in scale.names)
        marks, x = [], left - _LEFT + 8
        for name, colour in zip(scale.names, scale.css(np.arange(len(scale.names))), strict=True):
            marks.append(f'<path d="M{x:.1f} {top:.1f}h11v11h-11z" fill="{colour}" stroke="#566173"/>')
            marks.append(text_mark(name, x + 14, top + 10, 'text-anchor="start" font-size="11"'))
            x += min(step, 7.5) * (len(name) + 3.5)
        return marks
    bar = scale.image(np.linspace(scale.low, scale.high, 64)[None]).quantize(64)
    marks = [image_mark(bar, (left, top, width, 11), 2000), text_mark(scale.label, left + width / 2, top + 42)]
    for value in ticks([scale.low, scale.high], width):
        x = left + width * (value - scale.low) / (scale.high - scale.low)
        marks += [f'<path d="M{x:.1f} {top + 11:.1f}v4" stroke="#566173"/>', text_mark(_tick_text(value), x, top + 27)]
    return marks


def ticks(ends: Iterable[float], length_px: float) -> list[float]:
    """Round values between the two."""
    low, high = sorted(ends)
    rough = (high - low) / max(length_px / _TICK_PX, 2.5)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[np.abs(np.log(steps / rough)).argmin()]
    return (step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) + 0.0).tolist()


def _tick_text(value: float) -> str:
    return f"{value:.8g}".replace("-", "−")


def text_mark(text: str, x: float, y: float, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}"{attributes and " "}{attributes}>{escape(text)}</text>'


def image_mark(image: Image.Image, box_px: tuple[float, float, float, float], most_bytes: int) -> str:
    """An image with a palette becomes a PNG, and any other a JPEG. It is shrunk until it takes `most_bytes` of text."""
    kind, options = ("png", {"compress_level": 3}) if image.mode == "P" else ("jpeg", {"quality": 88, "subsampling": 0})
    while True:
        buffer = io.BytesIO()
        image.save(buffer, kind, **options)
        data = base64.b64encode(buffer.getvalue()).decode()
        if len(data) <= most_bytes or max(image.size) <= 64:
            break
        factor = max(0.9 * np.sqrt(most_bytes / len(data)), 0.6)  # shrinking also smooths, which saves more
        image = image.resize((max(int(factor * image.width), 1), max(int(factor * image.height), 1)))
    x, y, width, height = box_px
    return (
        f'<image x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" preserveAspectRatio="none" '
        f'href="data:image/{kind};base64,{data}"/>'
    )
