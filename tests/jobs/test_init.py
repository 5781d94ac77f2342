"""From a bare folder of images to a description that reads them in the right order."""

import re
import shutil
import tomllib

import cv2
import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SAMPLE

from heliofringe import InputError, jobs
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.fringes.recognition import probe, read_frames


def recorded(folder):
    """(pose, sequence, step, row, column)"""
    capture = read_capture(folder).capture
    return np.array([[pose.recording.read(*each) for each in capture.fringes.sequences] for pose in capture.poses])


@pytest.fixture(scope="module")
def frames():
    return recorded(SAMPLE / "capture")


def fill_in(folder):
    """As its user would: a value for each line with dots, from the sample's own description."""
    known = tomllib.loads((SAMPLE / "capture" / "capture.toml").read_text())
    path, table, lines = folder / "capture.toml", "", []
    if "images" not in tomllib.loads(path.read_text(encoding="utf-8"))["screen"]:
        known["screen"] = {"image_corners_m": [[-4, 3], [4, 3], [4, -3], [-4, -3]]}
    for line in path.read_text(encoding="utf-8").splitlines():
        table = header[1] if (header := re.fullmatch(r"(?:# )?\[(\w+)\]", line)) else table
        key = re.match(r"# (\w+) = .*\.\.\.", line)
        given = key and table != "site" and key[1] in known[table]
        lines.append(f"{key[1]} = {known[table][key[1]]}" if given else line)
    path.write_text("\n".join(lines), encoding="utf-8")


def save(folder, frames, name):
    for index in np.ndindex(frames.shape[:3]):
        path = folder / name(*index)
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(cv2.imencode(path.suffix.lower(), frames[index])[1])


NAMINGS = {
    "one count from 1": lambda pose, sequence, step: f"Bild {16 * pose + 4 * sequence + step + 1}.BMP",
    "y first": lambda pose, sequence, step: f"p{pose}/img{4 * ((sequence + 2) % 4) + step}.pgm",
    "finest first": lambda pose, sequence, step: f"p{pose}/{4 * (sequence ^ 1) + step:03d}.tif",
    "axes in turn": lambda pose, sequence, step: f"p{pose}/{4 * [0, 2, 1, 3][sequence] + step}.tif",
    "capitals from 1": lambda pose, sequence, step: f"é {pose}/{'XXYY'[sequence]}{sequence % 2 + 1}_{step + 1}.TIFF",
    "words and degrees": lambda pose, sequence, step: f"{pose}/{'vvhh'[sequence]}_f{sequence % 2}_{90 * step}.bmp",
    "step before level": lambda pose, sequence, step: f"night{pose}/s{step}_n{sequence}.bmp",
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_frames_are_recognised(naming, frames, tmp_path):
    save(tmp_path, frames, NAMINGS[naming])
    cv2.imwrite(str(tmp_path / "overview.jpg"), frames[0, 0, 0, :99])
    for stray in ("Thumbs.db", "notes.txt", "._Bild 1.BMP"):
        (tmp_path / stray).write_text("stray")
    draft = jobs.init(tmp_path)
    assert draft.warnings == ["These images are no part of a sequence: overview.jpg."] and len(draft.to_check) == 1
    fill_in(tmp_path)
    assert np.array_equal(recorded(tmp_path), frames)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 3, 0, 1], [1, 3, 0, 2]])
def test_pages_of_one_file_left_aligned_and_stepping_backwards(order, frames, tmp_path):
    stack = frames[0, order][:, [0, 3, 2, 1]].reshape(16, *frames.shape[3:])
    tifffile.imwrite(tmp_path / "stack.tif", stack.astype(np.uint16) << 8)
    assert "`step_direction` is -1" in jobs.init(tmp_path).to_check[1]
    fill_in(tmp_path)
    assert np.array_equal(recorded(tmp_path), frames[:1])


def test_from_the_samples_frames_to_its_result(cli, sample_file, tmp_path):
    folder = shutil.copytree(SAMPLE / "capture", tmp_path / "DEMO", ignore=shutil.ignore_patterns("*.toml"))
    shutil.copytree(SAMPLE / "spots", folder / "spots")
    assert cli("init", folder)[0] == 0
    assert "exists already" in cli("init", folder)[1]
    status, message = cli("measure", folder, "-o", tmp_path / "out")
    assert status == 2 and all(key in message for key in ("[target] centre_m", "rows", "position_m", "periods_y"))
    fill_in(folder)
    written, original = (tomllib.loads((each / "capture.toml").read_text()) for each in (folder, SAMPLE / "capture"))
    assert all(written[table] == original[table] for table in ("target", "heliostat", "screen", "poses"))


@pytest.mark.parametrize("naming", ["one count from 1", "capitals from 1"])
@pytest.mark.parametrize("lost", [(0, 0, 0), (1, 2, 1), (1, 3, 3)])
def test_a_missing_frame_is_not_papered_over(naming, lost, frames, tmp_path):
    save(tmp_path, frames[..., ::2, ::2], NAMINGS[naming])
    (tmp_path / NAMINGS[naming](*lost)).unlink()
    with pytest.raises(InputError, match="a frame is missing"):
        jobs.init(tmp_path)
    assert not (tmp_path / "capture.toml").exists()


@pytest.mark.parametrize("gamma", [1.0, 2.2])
@pytest.mark.parametrize("steps", [3, 4, 5, 6, 8, 12])
def test_the_number_of_steps_shows_in_the_frames(steps, gamma):
    y, x = np.indices((60, 80))
    rates = [(0.01, 0), (0.09, 0), (0, -0.02), (0, -0.1)]
    shown = [0.5 + 0.5 * np.cos(2 * np.pi * (a * x + b * y + k / steps)) for a, b in rates for k in range(steps)]
    frames = np.random.default_rng(0).normal(10 + 200 * np.array(shown) ** gamma, 1.5)
    sweeps = read_frames(np.array([probe(frame) for frame in frames])).sweeps
    assert [sweep.steps for sweep in sweeps] == [steps] * 4
    assert np.array([sweep.gradient for sweep in sweeps]) == pytest.approx(np.array(rates), abs=0.006)


@pytest.mark.parametrize("mirror", ["facet", "ensemble"])
def test_real_frames_with_y_first_and_a_level_too_fine_for_the_camera(mirror, data, tmp_path):
    with h5py.File(data / "sofast" / f"measurement_{mirror}.h5") as file:
        tifffile.imwrite(tmp_path / "all.tif", np.moveaxis(file["MeasurementSofastFringe/fringe_images"], 2, 0))
    written = tomllib.loads(jobs.init(tmp_path).path.read_text())
    assert written["fringes"] == {"steps": 4, "step_direction": 1, "first_axis": "y"}
    assert written["poses"] == [{"images": ["all.tif"]}]


def listed(draft):
    """The frames' numbers, and the kinds that were left out."""
    written = tomllib.loads(draft.text)
    (pose,) = written["poses"]
    numbers = [int(re.search(r"\d+", name)[0]) for name in pose["images"]]
    return written["fringes"]["steps"], numbers, {warning.split()[1] for warning in draft.warnings}


@pytest.mark.parametrize(
    ("name", "steps", "numbers", "kinds"),
    [
        ("gray_code", 4, [*range(8)] * 2, {"Gray-code"}),
        ("closing_6_steps", 6, [*range(6), *range(7, 13)] * 2, {"closing"}),
        ("closing_4_steps", 4, [number for number in range(20) if number % 5 < 4], {"closing"}),
        ("white_black_32_steps", 32, [*range(2, 34)] * 2, {"white", "black"}),
        ("white_black_4_steps", 4, [*range(2, 18)], {"white", "black"}),
    ],
)
def test_other_rigs_extra_frames_are_left_out(name, steps, numbers, kinds, data, tmp_path):
    for path in (data / "faults" / "photos" / "init_misreads" / name).iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    assert listed(jobs.init(tmp_path)) == (steps, numbers, kinds)


def other_rig(order, steps, *, gamma=1.0, span=0.7, flicker=0.0, bits=6, seed=0):
    """Frames of a mirror that sees `span` of the screen, and a letter for each: F for fringes, or that of `order`.

    There, x and y are coarse levels, X and Y fine ones; W is white, K black, C closing; G and H are Gray codes along
    x and y, and I one along x with its inverses.
    """
    random, (rows, columns) = np.random.default_rng(seed), np.indices((48, 64))
    start = random.uniform(0, 1 - span, 2)
    along = {"x": start[0] + span * (1 - columns / 64) + 0.01 * np.sin(rows / 5), "y": start[1] + span * rows / 48}
    shown, letters = [], ""
    for letter in order:
        if letter in "xyXY":
            cycles = along[letter.lower()] * (0.9 if letter.islower() else 8)
            new = sequence = [0.5 + 0.5 * np.cos(2 * np.pi * (cycles + step / steps)) for step in range(steps)]
        elif letter in "GHI":
            code = (along["y" if letter == "H" else "x"] * 2**bits).astype(int)
            new = [((code ^ code >> 1) >> bit & 1) * 1.0 for bit in reversed(range(bits))]
            new = [each for frame in new for each in (frame, 1 - frame)] if letter == "I" else new
        else:
            new = [sequence[0] if letter == "C" else np.full(rows.shape, float(letter == "W"))]
        shown, letters = shown + new, letters + len(new) * ("F" if letter in "xyXY" else letter)
    glass = np.pad(random.uniform(0.8, 1, (40, 56)), 4) * (columns % 16 > 0)
    light = [cv2.GaussianBlur(frame**gamma, (0, 0), 0.6) * random.normal(1, flicker) for frame in shown]
    return np.clip(random.normal(8 + glass * (10 + 200 * np.array(light)), 1.5), 0, 255).astype(np.uint8), letters


@pytest.mark.parametrize("order", ["WKxXyY", "xCXCyCYC", "GxXHyYKW", "WKxCXCIWKyCYC", "xXyYC"])
@pytest.mark.parametrize(
    ("steps", "troubles"), [(3, {}), (4, {"gamma": 2.2, "flicker": 0.02}), (8, {"span": 0.3}), (11, {"gamma": 2.2})]
)
def test_extra_frames_are_found_wherever_they_stand(order, steps, troubles):
    frames, letters = other_rig(order, steps, **troubles)
    reading = read_frames(np.array([probe(frame) for frame in frames]))
    assert reading.is_sound and {sweep.steps for sweep in reading.sweeps} == {steps}
    assert list(reading.extras) == [index for index, letter in enumerate(letters) if letter != "F"]
    names = {"W": "white", "K": "black", "C": "closing"}
    assert all(kind == names[letters[index]] for index, kind in reading.extras.items() if letters[index] in names)


@given(st.sampled_from(["WKxXyY", "xXGyYH", "xXyY"]), st.sampled_from([3, 4, 6]), st.integers(0, 99))
@settings(max_examples=10)
def test_a_lost_frame_never_gives_a_wrong_draft(order, steps, lost):
    frames, letters = other_rig(order, steps, seed=lost)
    lost %= len(frames)
    reading = read_frames(np.array([probe(frame) for frame in np.delete(frames, lost, axis=0)]))
    if reading.is_sound:
        assert letters[lost] != "F" and [sweep.steps for sweep in reading.sweeps] == [steps] * 4


@pytest.mark.parametrize("steps", [3, 4])
def test_extras_with_names_of_their_own_or_in_the_way_of_a_pattern(steps, tmp_path):
    frames, _ = other_rig("WxXyYKG", steps, bits=steps)
    names = [f"{axis}{level}_{step + 1}" for axis in "xy" for level in range(2) for step in range(steps)]
    for name, frame in zip(["x0_0", *names, "dark", *(f"code{bit}" for bit in range(steps))], frames, strict=True):
        cv2.imwrite(str(tmp_path / f"{name}.png"), frame)
    draft = jobs.init(tmp_path)
    assert tomllib.loads(draft.text)["poses"] == [{"images": [f"{name}.png" for name in names]}]
    assert {warning.split()[1] for warning in draft.warnings} == {"white", "black", "Gray-code"}
    assert "# The black frames are left out: dark.png." in draft.text
