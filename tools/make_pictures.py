"""Make docs/pictures again: the drawings, and pictures of the sample's real reports. It needs Chromium."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import drawings
from PIL import Image

from heliofringe import jobs, read_measurement

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "benchmarks"))
SECTIONS = {
    "canting": "Canting",
    "slopes": "Slopes",
    "uncertainty": "Coverage and uncertainty",
    "looks": "Where each facet looks",
    "flux": "Predicted flux",
    "photo": "1230.png",
}


def save(name, data):
    picture = Image.open(io.BytesIO(data)).convert("RGB")
    picture.thumbnail((820, 1000), Image.Resampling.LANCZOS)
    small = picture.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


def as_png(figure):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=120)
    return buffer.getvalue()


def screenshots(page, elements, work):
    """`elements` has, for each picture's name, JavaScript that finds the part of the page to show."""
    from browser import browser

    with browser(work) as chromium:
        chromium.call("Emulation.setDeviceMetricsOverride", width=960, height=900, deviceScaleFactor=1, mobile=False)
        chromium.open(page.read_text(encoding="utf-8"))
        for name, element in elements.items():
            box = chromium.value(f"{element}.getBoundingClientRect().toJSON()")
            clip = {
                "x": box["x"],
                "y": box["y"],
                "width": box["width"],
                "height": min(box["height"] + 12, 1000),
                "scale": 1,
            }
            save(
                name,
                base64.b64decode(
                    chromium.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)["data"]
                ),
            )


with tempfile.TemporaryDirectory() as folder:
    work = Path(folder)
    heading = "[...document.querySelectorAll('h2')].find((each) => each.textContent === '{}')"
    figure = heading + ".parentNode.querySelector('.panels, img')"
    screenshots(jobs.demo(work / "demo"), {name: figure.format(title) for name, title in SECTIONS.items()}, work)
    measurement = read_measurement(work / "demo" / "measurement.h5")
    jobs.recant(measurement, work / "order")
    screenshots(work / "order" / "work_order.html", {"work-order": "document.body"}, work)
    save("fringes-to-normals", as_png(drawings.fringes_to_normals(ROOT / "sample_data" / "capture", measurement)))
    for drawing in (drawings.rig, drawings.frames, drawings.errors):
        save(drawing.__name__, as_png(drawing()))
