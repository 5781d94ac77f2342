"""Pages in a real Chromium."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

from support import require

_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
_FLAGS += " disable-sync window-size=1200,1200" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
# `pointAt` goes by what lies on top at the mark's place on the screen, as a mouse does.
_DRIVER = """
const pointAt = (mark) => {
    mark.scrollIntoView({ block: "center" });
    const box = mark.getBoundingClientRect(), clientX = box.x + box.width / 2, clientY = box.y + box.height / 2;
    const event = new PointerEvent("pointermove", { bubbles: true, clientX, clientY });
    document.elementFromPoint(clientX, clientY).dispatchEvent(event);
    const tip = document.getElementById("tip");
    return tip.offsetWidth ? [...tip.children].map((part) => part.textContent) : null;
};
const images = [...document.querySelectorAll("image")].map((each) =>
    Object.assign(new Image(), { src: each.href.baseVal }));
const run = () => { try { SCRIPT } catch (error) { return String(error); } };
addEventListener("load", () => {
    const answer = Object.assign(document.createElement("pre"), { textContent: JSON.stringify(run()) });
    document.body.replaceChildren(answer);
});
"""


def chromium(page, folder, *flags):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    require(browser, "no Chromium on PATH")
    (folder / "page.html").write_text(page, encoding="utf-8")
    options = [f"--{flag}" for flag in (*_FLAGS.split(), f"user-data-dir={folder / 'profile'}", *flags)]
    command = [browser, *options, (folder / "page.html").as_uri()]
    return subprocess.run(command, check=True, capture_output=True, timeout=120, encoding="utf-8").stdout


def run_in_browser(page, script, folder):
    """What `script` returns in the page, whose own script must still pass its own security policy."""
    driver = _DRIVER.replace("SCRIPT", script)
    digest = base64.b64encode(hashlib.sha256(driver.encode()).digest()).decode()
    page = page.replace("script-src ", f"script-src 'sha256-{digest}' ", 1)
    shown = chromium(page.replace("</body>", f"<script>{driver}</script></body>"), folder, "dump-dom")
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", shown)[1]))


def pages_printed(page, folder):
    chromium(page, folder, f"print-to-pdf={folder / 'page.pdf'}")
    return len(re.findall(rb"/Type\s*/Page\b", (folder / "page.pdf").read_bytes()))
