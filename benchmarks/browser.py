"""Chromium with a real mouse and keyboard, driven through a pipe by its DevTools protocol."""

import base64
import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PROGRAM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
_FLAGS += " disable-sync remote-debugging-pipe window-size=1200,1200"
_FLAGS += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
_DRAWN = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


class Browser:
    def __init__(self, process: subprocess.Popen, folder: Path) -> None:
        self._process, self._folder, self._unread, self._count, self._session = process, folder, b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Page.enable")

    def call(self, method: str, **params: Any) -> dict[str, Any]:
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        answer = self._wait_for("id", self._count)
        assert "error" not in answer, answer
        return answer["result"]

    def _wait_for(self, key: str, value: Any) -> dict[str, Any]:
        while True:
            while b"\0" not in self._unread:
                data = self._process.stdout.read1(2**20)
                assert data, "Chromium has ended"
                self._unread += data
            text, _, self._unread = self._unread.partition(b"\0")
            if (message := json.loads(text)).get(key) == value:
                return message

    def open(self, page: str) -> None:
        path = self._folder / f"{self._count}.html"
        path.write_text(page, encoding="utf-8")
        self.call("Page.navigate", url=path.as_uri())
        self.value(
            "new Promise((done) => document.readyState === 'complete' ? done() : addEventListener('load', done))"
        )
        self.value(_DRAWN)

    def value(self, expression: str) -> Any:
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector: str) -> list[str]:
        return self.value(f"[...document.querySelectorAll({json.dumps(selector)})].map((each) => each.textContent)")

    def _mouse(self, selector: str, *kinds: str) -> None:
        element = f"document.querySelector({json.dumps(selector)})"
        self.value(f"{element}.scrollIntoViewIfNeeded(), {_DRAWN}")
        box = self.value(f"{element}.getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in kinds:
            button = {} if kind == "mouseMoved" else {"button": "left", "clickCount": 3}  # three select a field's text
            self.call("Input.dispatchMouseEvent", type=kind, **place, **button)
        self.value(_DRAWN)

    def point(self, selector: str) -> list[str]:
        """The texts that pointing at it shows."""
        self._mouse(selector, "mouseMoved")
        return self.texts("#tip:not([hidden]) > *")

    def click(self, selector: str) -> None:
        self._mouse(selector, "mousePressed", "mouseReleased")

    def type(self, selector: str, text: str) -> None:
        self.click(selector)
        self.call("Input.insertText", text=text)
        self.value(_DRAWN)

    def pdf(self, **paper: float) -> bytes:
        return base64.b64decode(self.call("Page.printToPDF", **paper)["data"])


@contextmanager
def browser(folder: Path) -> Iterator[Browser]:
    flags = [f"--{flag}" for flag in (*_FLAGS.split(), f"user-data-dir={folder / 'profile'}")]
    # The protocol runs on descriptors 3 and 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", PROGRAM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process, folder)
        finally:
            process.terminate()
