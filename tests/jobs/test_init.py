"""From a bare folder of images to a description that reads them in the right order."""

import re
import shutil
import tomllib

import cv2
import h5py
import numpy as np
import pytest
import tifffile
from support import SAMPLE

from heliofringe import InputError, jobs
from heliofringe.formats.capture_toml import read_capture
from heliofringe.fringes.recognition import find_sweeps, probe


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
    sweeps = find_sweeps(np.array([probe(frame) for frame in frames]))
    assert [sweep.steps for sweep in sweeps] == [steps] * 4
    assert np.array([sweep.gradient for sweep in sweeps]) == pytest.approx(np.array(rates), abs=0.006)


@pytest.mark.parametrize("mirror", ["facet", "ensemble"])
def test_real_frames_with_y_first_and_a_level_too_fine_for_the_camera(mirror, data, tmp_path):
    with h5py.File(data / "sofast" / f"measurement_{mirror}.h5") as file:
        tifffile.imwrite(tmp_path / "all.tif", np.moveaxis(file["MeasurementSofastFringe/fringe_images"], 2, 0))
    written = tomllib.loads(jobs.init(tmp_path).path.read_text())
    assert written["fringes"] == {"steps": 4, "step_direction": 1, "first_axis": "y"}
    assert written["poses"] == [{"images": ["all.tif"]}]
