"""Fringe frames from colour cameras and from cameras that tag their rotation. All are simulated."""

import shutil

import cv2
import numpy as np
import pytest
import tifffile
from image_files import STORED, dng, mosaic, tagged
from support import SAMPLE, edit, normals_of, read_columns, rms

from heliofringe import jobs
from heliofringe.formats.calibration.screen_photos_toml import read_screen_photos
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.geometry.frames import angle_between


def rewrite(capture, suffix, encode):
    for path in list((capture / "pose1").iterdir()):
        path.with_suffix(suffix).write_bytes(encode(tifffile.imread(path)))
    edit(capture / "capture.toml", ".tif", suffix)


def canting_error_mrad(folder, truth):
    measurement = jobs.measure(folder)
    assert measurement.coverage.mean() > 0.9 and not measurement.warnings
    return 1e3 * rms(angle_between(measurement.canting_normals, normals_of(read_columns(truth / "facets.csv"))))


def test_the_reference_mosaic_gives_its_truth(data):
    assert canting_error_mrad(data / "faults" / "photos" / "bayer", data / "rendered" / "f0_single" / "truth") < 0.06


def png(counts):
    return bytes(cv2.imencode(".png", np.rint(counts).astype(np.uint16))[1])


COLOURED = {
    "raw file": (".dng", lambda frame: dng(256 + 0.9 * mosaic(frame, "GRBG"), order="GRBG", black=256, white=4095)),
    "green light": (".png", lambda frame: png(100 + 0.9 * mosaic(frame, "BGGR", {"R": 0.05, "G": 1, "B": 0.1}))),
}


@pytest.mark.parametrize("name", COLOURED)
def test_a_colour_camera_measures_as_a_grey_one(capture, name):
    rewrite(capture, *COLOURED[name])
    assert canting_error_mrad(capture, capture / "truth") < 0.04


def first_pose(capture):
    folder = read_capture(capture)
    pose = folder.capture.poses[0]
    return pose.recording.read(0, 0), pose.corners_px, " ".join(folder.ledger.warnings)


@pytest.fixture
def off_centre(capture):
    """The upright frames, and the corners of the heliostat in them."""
    for path in (capture / "pose1").iterdir():
        tifffile.imwrite(path, np.pad(tifffile.imread(path), ((0, 60), (0, 90)), "edge"))
    frames = first_pose(capture)[0]
    x, y, width, height = cv2.boundingRect(cv2.medianBlur((np.ptp(frames, axis=0) > 500).view(np.uint8), 5))
    corners = [[x, y], [x + width, y], [x + width, y + height], [x, y + height]]
    edit(capture / "capture.toml", "[[poses]]", f"[[poses]]\ncorners_px = {corners}")
    return frames, corners


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
@pytest.mark.parametrize("tag_is_true", [True, False])
def test_frames_are_turned_by_their_tag_unless_the_corners_fit_only_the_stored_pixels(
    capture, off_centre, orientation, tag_is_true
):
    rewrite(
        capture,
        ".png",
        lambda frame: tagged(
            STORED[orientation if tag_is_true else 1](frame), "PNG", orientation, {"compress_level": 0}
        ),
    )
    frames, corners, notes = first_pose(capture)
    assert np.array_equal(frames, off_centre[0]) and corners.tolist() == off_centre[1]
    assert ("were read that way" if tag_is_true else "fit only the stored pixels") in notes


def test_a_stated_turn_is_not_made_twice(capture, off_centre):
    rewrite(capture, ".png", lambda frame: tagged(STORED[6](frame), "PNG", 6))
    edit(capture / "capture.toml", "[camera]", "[camera]\nturn_deg = 90")
    (upright, viewed), last = off_centre, off_centre[0].shape[2] - 1
    for stated in (viewed, [[y, last - x] for x, y in viewed]):
        edit(capture / "capture.toml", str(viewed), str(stated))
        frames, corners, notes = first_pose(capture)
        assert np.array_equal(frames, upright) and corners.tolist() == viewed and not notes


def test_screen_photos_follow_their_own_tag(tmp_path):
    folder = shutil.copytree(SAMPLE / "capture", tmp_path / "capture")
    usual = read_capture(folder).capture.screen
    frames = usual.recording.read(0, 0)
    for file in usual.recording.files.values():
        file.path.write_bytes(tagged(STORED[8](cv2.imread(str(file.path), -1)), "PNG", 8, {"compress_level": 0}))
    screen, photos = read_capture(folder).capture.screen, read_screen_photos(folder)
    assert np.array_equal(screen.recording.read(0, 0), frames) and screen.target_corners_px == pytest.approx(
        usual.target_corners_px
    )
    corners = photos.recording.stored_corners(photos.corners_px)
    assert photos.orientation.pixels(corners, photos.recording.stored_shape) == pytest.approx(usual.target_corners_px)
    assert jobs.calibrate_screen(folder).corners_found
