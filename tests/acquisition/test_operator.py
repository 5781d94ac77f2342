"""The pattern window while the operator is asked something."""

import os
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from acquisition.fake_camera import FakeCamera, Scene

from heliofringe.acquisition.devices import library
from heliofringe.acquisition.hardware import open_station
from heliofringe.acquisition.projector import PatternWindow
from heliofringe.acquisition.prompts import WindowClock, window_prompt
from heliofringe.formats.rig.rig_toml import read_profile


@pytest.fixture
def window(screenshot):
    with closing(PatternWindow(None)) as window:
        window.show(np.full((480, 640), 200, np.uint8))
        yield window


@pytest.fixture
def terminal(monkeypatch):
    """What is written to it arrives on the standard input."""
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "w", buffering=1) as keyboard:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield keyboard


def press(*names):
    pygame = library("pygame")
    for name in names:
        pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=pygame.key.key_code(name)))


def test_the_windows_keys_answer_a_prompt_which_it_shows(window, terminal, screenshot):
    ask, seen = window_prompt(window, input), []

    def answer(*names):
        press("q")  # too early to count
        threading.Timer(0.2, lambda: (seen.append(screenshot()[..., 0]), press(*names))).start()
        return ask("  Turn H1 to azimuth 12°.\n  Enter when it stands still: ")

    assert [answer("return"), answer("s", "return"), answer("v")] == ["", "s", "v"]
    assert np.all(seen[0][:400] == 200) and 0.002 < np.mean(seen[0][-35:] > 100) < 0.3
    assert np.all(screenshot() == 200)
    with pytest.raises(KeyboardInterrupt):
        answer("escape")


def test_the_terminal_answers_line_by_line_until_it_closes(window, terminal, capsys):
    ask = window_prompt(window, input)
    terminal.write("v\n\ns\n")
    assert [ask("? ") for _ in range(3)] == ["v", "", "s"]
    assert capsys.readouterr().out == "? ? ? "
    terminal.close()
    with pytest.raises(EOFError):
        ask("? ")


def test_escape_works_during_a_long_wait(window):
    threading.Timer(0.1, press, ["escape"]).start()
    with pytest.raises(KeyboardInterrupt):
        WindowClock(window).sleep(30)


def test_a_lone_monitor_is_named_before_it_is_covered(producer, screenshot, tmp_path):
    FakeCamera(producer, Scene(), trigger=False)
    (tmp_path / "rig.toml").write_text(f"format = 1\n[device]\nproducer = '{producer}'")
    told = []

    def say(text):
        told.append(("only one monitor" in text, library("pygame").display.get_surface()))

    with open_station(read_profile(tmp_path / "rig.toml"), None, say):
        assert told == [(True, None)]
