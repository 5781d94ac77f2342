"""Each fault ends in one message that names file, place and cause, and in no result."""

import shutil
import tomllib

import numpy as np
import pytest
import tifffile
from support import edit

from heliofringe import InputError, jobs
from heliofringe.formats.basics.toml_text import dump_toml


def swap(first, second):
    data = first.read_bytes()
    shutil.copyfile(second, first)
    second.write_bytes(data)


def change_frames(capture, change, pattern="*.tif"):
    for path in (capture / "pose1").glob(pattern):
        tifffile.imwrite(path, change(tifffile.imread(path)))


def refused(cli, capture):
    out = capture.parent / "out"
    status, message = cli("measure", capture, "-o", out)
    assert status == 2 and len(message.splitlines()) == 1
    assert str(capture) in message
    assert not (out / "measurement.h5").exists() and not (out / "summary.json").exists()
    return message


FRAME_FAULTS = {
    "missing frame": lambda frame: frame.unlink(),
    "truncated": lambda frame: frame.write_bytes(frame.read_bytes()[:9000]),
    "empty": lambda frame: frame.write_bytes(b""),
    "is not TIFF": lambda frame: frame.write_text("notes"),
    "a repeated frame": lambda frame: shutil.copyfile(frame.with_name("x0_0.tif"), frame),
    "is 339 × 300 px, but pose1/x0_0.tif is 340 × 300": lambda frame: tifffile.imwrite(
        frame, tifffile.imread(frame)[:, 1:]
    ),
    "bit_depth": lambda frame: tifffile.imwrite(frame, tifffile.imread(frame) * 15),
    "out of order": lambda frame: swap(frame, frame.with_name("y1_2.tif")),
}


@pytest.mark.parametrize("cause", FRAME_FAULTS)
def test_a_bad_frame_is_named(cause, cli, capture):
    FRAME_FAULTS[cause](capture / "pose1" / "y1_3.tif")
    message = refused(cli, capture)
    assert cause in message and "y1_3.tif" in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2", "format: version 2 needs a newer"),
        ("format = 1", "", "format: is required"),
        ("gap_m", "gaps_m", "[heliostat] gaps_m: unknown key; did you mean `gap_m`?"),
        ("[camera]", "[kamera]", "kamera: unknown key; did you mean `camera`?"),
        ("rows = 3", 'rows = "3"', "[heliostat] rows: should be a valid integer"),
        ("rows = 3", "rows = ", "line"),
        ("size_m = [6.5, 5.5]", "size_m = [6.5]", "[target] size_m: needs at least 2"),
        ("size_m = [6.5, 5.5]", "size_m = [6.5, nan]", "[target] size_m"),
        ("[1.0, 1.0]", "[1000.0, 1000.0]", "no facet's size in metres"),
        ("[0.9, 8.0]", "[8.0, 0.9]", "[fringes] periods_x: each value must be larger"),
        ("{step}", "{step.real}", "[[poses]] 1, images: the pattern needs"),
        ("{level}", "0", "[[poses]] 1, images: names the same file"),
        ("steps = 4", "steps = 3", "steps is only 3"),
        ("6.0, 55.0", "6.0, -55.0", "centre_m: the heliostat stands behind the target"),
    ],
)
def test_a_bad_description_is_named(old, new, words, cli, capture):
    edit(capture / "capture.toml", old, new)
    assert words in refused(cli, capture)


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rows = 3", "rows = 2"),
        ("columns = 3", "columns = 4"),
        ("rows = 3\ncolumns = 3", "rows = 1\ncolumns = 1"),
        ("[1.0, 1.0]", "[1.0, 0.85]"),
        ("[1.0, 1.0]", "[0.5, 0.5]"),
        ("size_m = [6.5, 5.5]", "size_m = [2.5, 2.0]"),
        ("[0.9, 8.0]", "[0.9, 9.0]"),
    ],
)
def test_a_geometry_that_contradicts_the_images_is_refused(old, new, calibrated, capture):
    description = capture / "capture.toml"
    edit(description, old, new)
    if not calibrated:
        edit(description, "focal_px", "# focal_px")
    with pytest.raises(InputError, match=r"check|correct|not the projected"):
        jobs.measure(capture)


def test_a_mirrored_camera_is_refused(capture):
    change_frames(capture, np.fliplr)
    with pytest.raises(InputError, match="x fringes run backwards"):
        jobs.measure(capture)


def test_overexposure_is_refused(capture):
    change_frames(capture, lambda frame: np.minimum(3 * frame, 4095))
    with pytest.raises(InputError, match="saturated"):
        jobs.measure(capture)


def test_a_failure_leaves_its_picture_and_harms_no_earlier_result(cli, capture, tmp_path):
    out, frames = tmp_path / "out", {path: path.read_bytes() for path in capture.rglob("*.tif")}
    jobs.measure(capture, out, report=False)
    earlier = {path: path.read_bytes() for path in out.iterdir()}
    edit(capture / "capture.toml", "size_m = [6.5, 5.5]", "size_m = [2.5, 2.0]")
    status, message = cli("measure", capture, "-o", out)
    assert status == 2 and "past the target's edge" in message and "diagnostic.png" in message
    assert (out / "diagnostic.png").read_bytes().startswith(b"\x89PNG")
    assert all(path.read_bytes() == data for path, data in (earlier | frames).items())

    edit(capture / "capture.toml", "size_m = [2.5, 2.0]", "size_m = [6.5, 5.5]")
    jobs.measure(capture, out, report=False)
    assert not (out / "diagnostic.png").exists()


def test_a_lens_that_was_calibrated_at_another_size_is_refused(capture, cli, tmp_path):
    tables = tomllib.loads((capture / "capture.toml").read_text())
    lens = {"format": 1, "camera": {"focal_px": tables["camera"]["focal_px"]}, "quality": {"image_size_px": [680, 600]}}
    (capture / "lens.toml").write_text(dump_toml(lens))
    edit(capture / "capture.toml", "format = 1", 'format = 1\ncalibrations = ["lens.toml"]')
    status, message = cli("measure", capture, "-o", tmp_path / "out")
    assert (
        status == 2 and "calibrations: the lens was calibrated on 680 × 600 px, and the frames are 340 × 300" in message
    )
    edit(capture / "lens.toml", "[680, 600]", "[340, 300]")
    assert jobs.measure(capture, spfs=48).seen.all()
