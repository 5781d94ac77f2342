"""Recordings from other rigs, with the keys that describe them, give the result of our own."""

import re

import cv2
import numpy as np
import pytest
import tifffile
from support import edit, normals_of, read_columns, rms, small_night

from heliofringe import InputError, jobs
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.frames import angle_between, upright_frame
from heliofringe.geometry.orientation import Orientation

PATTERN = 'images = "pose1/{axis}{level}_{step}.tif"'


def frames_of(capture):
    found = read_capture(capture).capture
    return np.array([found.poses[0].recording.read(*sequence) for sequence in found.fringes.sequences])


def rewrite(capture, change, pattern="*.tif"):
    for path in (capture / "pose1").glob(pattern):
        cv2.imwrite(str(path), change(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)))


def drop_lens(capture):
    path = capture / "capture.toml"
    path.write_text(re.sub(r"(focal_px|principal_px|distortion) = .*\n", "", path.read_text()))


def canting_error_mrad(capture, facets=slice(None)):
    truth = normals_of(read_columns(capture / "truth" / "facets.csv"))
    return 1e3 * angle_between(jobs.measure(capture, spfs=48).canting_normals, truth)[facets]


def test_steps_taken_backwards(capture):
    clean = frames_of(capture)
    for path in (capture / "pose1").glob("*_1.tif"):
        other, spare = path.with_name(path.name.replace("_1", "_3")), path.with_name("spare")
        path.rename(spare), other.rename(path), spare.rename(other)
    edit(capture / "capture.toml", "[fringes]", "[fringes]\nstep_direction = -1")
    assert np.array_equal(frames_of(capture), clean)


def test_a_first_frame_that_shows_a_sine(capture):
    for name, frames in zip(["x0", "x1", "y0", "y1"], frames_of(capture), strict=True):
        for step, frame in enumerate(np.roll(frames, 1, axis=0)):
            tifffile.imwrite(capture / "pose1" / f"{name}_{step}.tif", frame)
    edit(capture / "capture.toml", "[fringes]", "[fringes]\nphase_offset_deg = -90")
    assert canting_error_mrad(capture).max() < 0.02


@pytest.mark.parametrize("first_axis", ["x", "y"])
def test_one_file_of_many_pages(first_axis, capture):
    clean = frames_of(capture)
    stack = np.roll(clean, 2 * (first_axis == "y"), axis=0).reshape(-1, *clean.shape[2:])
    tifffile.imwrite(capture / "all frames.tif", stack)
    edit(capture / "capture.toml", PATTERN, 'images = "all frames.tif"')
    edit(capture / "capture.toml", "[fringes]", f'[fringes]\nfirst_axis = "{first_axis}"')
    assert np.array_equal(frames_of(capture), clean)
    tifffile.imwrite(capture / "all frames.tif", stack[[*range(15), 2]])
    with pytest.raises(InputError, match=r"is a copy of all frames.tif#\d+"):
        frames_of(capture)
    tifffile.imwrite(capture / "all frames.tif", stack[1:])
    with pytest.raises(InputError, match=r"holds 15 frames, but \[fringes\] describes 4 sequences of 4"):
        frames_of(capture)


@pytest.mark.parametrize(("level", "step"), [(0, 1), (1, 0), (1, 1)])
def test_names_in_capitals_and_numbered_from_one(level, step, capture):
    clean = frames_of(capture)
    (capture / "Pose1é").mkdir()
    for path in (capture / "pose1").iterdir():
        name = f"{path.name[0]}{int(path.name[1]) + level}_{int(path.name[3]) + step}.tif"
        path.rename(capture / "Pose1é" / name.upper())
    edit(capture / "capture.toml", '"pose1/', '"pose1e\u0301\\')
    assert np.array_equal(frames_of(capture), clean)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_the_lens_turns_with_its_images(turns, mirrored):
    orientation, shape = Orientation(turns, mirrored), (30, 50)
    marked = np.zeros(shape)
    marked[7, 41] = 1
    assert (
        orientation.pixels(np.array([41, 7]), shape).tolist()
        == np.argwhere(orientation.image(marked))[0, ::-1].tolist()
    )
    lens = Lens(np.array([90.0, 80.0]), np.array([22.0, 17.0]), np.array([-0.2, 0.1, 0.01, -0.02, 0.0]))
    upright = Lens(
        np.abs(orientation.vectors(lens.focal_px)),
        orientation.pixels(lens.principal_px, shape),
        orientation.distortion(lens.distortion),
    )
    ray = np.array([0.2, -0.1])
    assert upright.to_pixels(orientation.vectors(ray)) == pytest.approx(orientation.pixels(lens.to_pixels(ray), shape))


def test_a_camera_on_its_side_that_mirrors(capture):
    clean = read_capture(capture).capture.camera
    expected = frames_of(capture)
    rewrite(capture, lambda frame: np.rot90(frame)[:, ::-1])
    drop_lens(capture)
    lens = (
        f"focal_px = {clean.focal_px[::-1].tolist()}\nprincipal_px = {([299, 339] - clean.principal_px[::-1]).tolist()}"
    )
    edit(capture / "capture.toml", "[camera]", f"[camera]\n{lens}\nturn_deg = 90\nmirrored = true")
    assert np.array_equal(frames_of(capture), expected)
    assert read_capture(capture).capture.camera.principal_px == pytest.approx(clean.principal_px)


def test_a_survey_in_west_south_up_axes(capture):
    clean = read_capture(capture).capture
    path = capture / "capture.toml"

    def flipped(found):
        return f"{found[1]} = [{-float(found[2])}, {-float(found[3])},"

    text = re.sub(r"(centre_m|normal|position_m) = \[(\S+), (\S+),", flipped, path.read_text())
    path.write_text(f'axes = "west-south-up"\n{text}')
    read = read_capture(capture).capture
    assert read.centre == pytest.approx(clean.centre) and read.camera.position_m == pytest.approx(
        clean.camera.position_m
    )
    assert read.target.frame == pytest.approx(clean.target.frame)


@pytest.mark.parametrize("periods", ["kept", "left out"])
def test_the_published_phase_per_millimetre(periods, data, rendered, tmp_path):
    source = data / "rendered" / "f0_single"
    text = (source / "capture.toml").read_text().replace('"pose1', f'"{(source / "pose1").as_posix()}')
    phases = "phase_mrad_per_mm = [1.096, 1.266]"
    if periods == "left out":
        text = re.sub(r"periods_. = .*\n", "", text)
        phases += f"\nphase_at_centre_rad = [{np.pi * 1.4652}, {np.pi * 1.4306}]"
    (tmp_path / "capture.toml").write_text(re.sub(r"image_corners_m = .*", phases, text))
    expected = read_columns(rendered("f0_single") / "facets.csv")
    errors = angle_between(jobs.measure(tmp_path).canting_normals, normals_of(expected))
    assert errors[expected["coverage"] > 0.98].max() < 2e-6


@pytest.mark.parametrize(("margin_px", "size_px"), [(0, (330, 240)), (20, (270, 270))])
def test_rectified_images(margin_px, size_px, capture):
    """Cropped to the heliostat and stretched, or with a margin."""
    clean = read_capture(capture).capture
    measured = jobs.measure(capture, spfs=48)
    outer = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) * clean.heliostat.size_m / 2
    points = clean.centre + outer @ upright_frame(measured.pose_normals[0])[:, :2].T
    camera = small_night().camera
    ideal = camera.lens.from_pixels(camera.project(points))
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size_px + margin_px - 0.5
    to_ideal = cv2.getPerspectiveTransform(corners.astype(np.float32), (1e3 * ideal).astype(np.float32))
    grid = np.dstack(np.meshgrid(*(np.arange(side + 2.0 * margin_px) for side in size_px)))
    source = camera.lens.to_pixels(cv2.perspectiveTransform(grid, to_ideal) / 1e3).astype(np.float32)
    rewrite(capture, lambda frame: cv2.remap(frame, source, None, cv2.INTER_LINEAR))
    drop_lens(capture)
    edit(capture / "capture.toml", "[camera]", "[camera]\nrectified = true")
    result = jobs.measure(capture, spfs=48)
    assert angle_between(result.canting_normals, measured.canting_normals).max() < 2e-5
    assert rms(result.surfaces.slopes - measured.surfaces.slopes) < 5e-5


def test_a_calibration_file_stands_in_for_its_keys(capture):
    clean = read_capture(capture).capture.camera
    lens = "".join(re.findall(r"(?:focal_px|principal_px|distortion) = .*\n", (capture / "capture.toml").read_text()))
    (capture / "lens.toml").write_text(f"format = 1\n[camera]\n{lens}[quality]\nrms_px = 0.2\n")
    drop_lens(capture)
    edit(capture / "capture.toml", "format = 1", 'format = 1\ncalibrations = ["lens.toml"]')
    folder = read_capture(capture)
    assert np.array_equal(folder.capture.camera.distortion, clean.distortion) and "lens.toml" in folder.ledger.hashes
    edit(capture / "lens.toml", "principal_px", "principle_px")
    with pytest.raises(InputError, match=r"lens.toml: line 4, .*did you mean `principal_px`"):
        read_capture(capture)
    edit(capture / "capture.toml", "[camera]", "[camera]\nfocal_px = [1, 1]")
    with pytest.raises(InputError, match=r"focal_px: is also given in .*lens.toml"):
        read_capture(capture)
