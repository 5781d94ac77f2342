import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from report.mirrors import ODD, true_measurement
from support import edit

from heliofringe import jobs
from heliofringe.formats.results.summaries import identity
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.report.drawing import mirror
from heliofringe.report.drawing.front import mosaic
from heliofringe.report.drawing.leans import lean_panel
from heliofringe.report.drawing.plot import image_mark
from heliofringe.report.page import Findings, render_page

HOSTILE_ID = "<script>alert(1)</script> & $x^$"
GRID = Heliostat("G", Grid(even_centres(3, 1.02), even_centres(3, 1.02)[::-1], np.ones(2)).facets())


def test_the_report_is_one_offline_file_whose_facets_show_their_figures(capture, chromium, tmp_path):
    edit(capture / "capture.toml", 'id = "T"', f"id = '{HOSTILE_ID}'")
    measurement = jobs.measure(capture, tmp_path / "out", spfs=48)
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in html and "&lt;script&gt;alert(1)&lt;/script&gt; &amp;" in html
    assert all(link.startswith(("data:image/", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', html))
    assert html.index("simulated data") < html.index("9 of 9 facets were measured") < html.index("<svg")
    assert f"{measurement.record.measured:%Y-%m-%d %H:%M}" in html and len(html) < 1e6

    chromium.open(html)
    tip = chromium.point('[data-row="facets 2"]')
    assert tip[0] == f"Facet 3: canting error {1e3 * measurement.canting_error[2]:.3f} mrad"
    assert tip[tip.index("slope std y (mrad)") + 1] == f"{1e3 * measurement.slope_std[2, 1]:.2f}"
    assert chromium.point("h1") == []
    decoded = "Promise.all([...document.querySelectorAll('image')].map((image) => image.decode().then(() => 1)))"
    assert sum(chromium.value(decoded)) > 10


def test_the_record_heads_the_page_and_the_summary():
    record = {"capture": "<n1>", "taken": "2026-03-01T23:10:05-07:00", "taken_from": "file dates"}
    measurement = replace(true_measurement(GRID), provenance={"record": record})
    page = render_page("", Findings(), about=[measurement])
    texts = ["&lt;n1&gt;", "2026-03-01 23:10 -07:00 (by the files", "north 40.00", "111.0000° W", "not recorded"]
    assert all(text in page for text in texts)
    assert identity(measurement).items() >= (record | {"measured": None, "centre_m": [0, 40, -30]}).items()


def test_a_map_puts_each_cell_of_any_outline_at_its_place():
    """Each facet's map holds the heliostat's own x + 10 y, so the mosaic must hold that of its pixels."""
    places = np.array([facet.centre_m[:2] + facet.outline.cell_centres(60) for facet in ODD.facets])
    values, blank = mosaic(ODD, places @ [1, 10], 200)
    (left, bottom), (right, top) = ODD.bounds_m
    x, y = np.meshgrid(np.linspace(left, right, blank.shape[1]), np.linspace(top, bottom, blank.shape[0]))
    depth = np.max([facet.outline.depth_m(np.dstack([x, y]) - facet.centre_m[:2]) for facet in ODD.facets], axis=0)
    assert np.abs(values - (x + 10 * y))[depth > 0.02].max() < 0.06
    assert blank[depth < -0.01].all() and not blank[depth > 0.01].any()


def test_every_panel_is_drawn_for_odd_outlines_with_a_facet_unseen():
    measurement = true_measurement(ODD, missing=(2,))
    panels = [mirror.canting_panel(measurement), *mirror.slope_error_panels(measurement)]
    panels += [mirror.height_panels(measurement)[0], *mirror.coverage_panels(measurement)]
    for panel in panels:
        assert panel.count("data-row") == 4 and panel.count("<circle") == 1
        assert "nan" not in re.sub('href="[^"]*"', "", panel)
    assert "Facet 3: not seen" in panels[0]


def test_one_wild_facet_does_not_shrink_the_other_arrows():
    leans = np.tile([3e-4, 4e-4], (9, 1))
    leans[8] = -0.05, 0
    shapes = re.search('class="arrows" d="M([^"]*)z"', lean_panel(GRID, leans, "", ""))[1].split("zM")
    head, shaft = (np.array(shape.split(), float).reshape(-1, 2) for shape in shapes[:2])
    arrow = head[0] - shaft[1:3].mean(axis=0)
    assert np.hypot(*arrow) > 60 and arrow / np.hypot(*arrow) == pytest.approx([0.6, -0.8], abs=0.01)  # y runs down
    assert len(shapes) == 2 * 8 + 3  # the wild one has a second head


def test_noise_is_shrunk_to_its_share_of_the_page():
    noise = Image.fromarray(np.random.default_rng(0).integers(256, size=(500, 600, 3), dtype=np.uint8))
    data = re.search('base64,([^"]*)', image_mark(noise, (0, 0, 1, 1), 50_000))[1]
    assert len(data) <= 50_000 and Image.open(io.BytesIO(base64.b64decode(data))).width > 150
