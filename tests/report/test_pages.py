import os
import re
import shutil
import subprocess

import pytest
from support import edit, require

from heliofringe import jobs
from heliofringe.formats.images import read_image

HOSTILE_ID = "<script>alert(1)</script> & $x^$"


@pytest.fixture
def page(capture, tmp_path):
    edit(capture / "capture.toml", 'id = "T"', f"id = '{HOSTILE_ID}'")
    jobs.measure(capture, tmp_path / "out", spfs=48)
    return tmp_path / "out" / "report.html"


def test_the_page_is_self_contained_leads_with_the_verdict_and_keeps_text_as_text(page):
    html = page.read_text(encoding="utf-8")
    assert "<script" not in html and "&lt;script&gt;alert(1)&lt;/script&gt; &amp;" in html
    assert all(link.startswith(("data:image/png", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', html))
    assert html.index("simulated data") < html.index("9 of 9 facets were measured") < html.index("<img")
    assert html.count("<img") == 6


def test_a_real_browser_draws_the_figures(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    require(browser, "no Chromium on PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync window-size=1200,1200" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    paths = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'shot.png'}", page.as_uri()]
    subprocess.run(
        [browser, *(f"--{flag}" for flag in flags.split()), *paths], check=True, capture_output=True, timeout=90
    )
    # Text alone leaves the page nearly white; the canting map fills much of its lower half.
    assert (read_image(tmp_path / "shot.png")[500:1000] < 215).mean() > 0.2
