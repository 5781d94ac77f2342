"""Spot photos as cameras and editors save them. All are simulated."""

import base64
import json
import re
import shutil
import tomllib

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from image_files import STORED, dng, mosaic, tagged
from support import SAMPLE, edit

from heliofringe import FluxSettings, InputError, jobs, read_measurement
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.spots.spots_toml import read_spots

QUICK = FluxSettings(rays=500_000, cell_m=0.1)
Y, X = np.mgrid[:150, :200]
CORNERS = [[14.5, 9.5], [114.5, 9.5], [114.5, 89.5], [14.5, 89.5]]
TARGET = {"centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [5, 4]}
ON_TARGET = (abs(X - 64.5) < 50) & (abs(Y - 49.5) < 40)
LIGHT = 0.05 + ON_TARGET * (0.2 + 0.6 * np.exp(-((X - 44.5) ** 2 + (Y - 39.5) ** 2) / 98))  # a spot at (-1, 0.5)
BYTES = np.rint(255 * LIGHT).astype(np.uint8)


def locate(folder, *files, **keys):
    for name, data in files:
        (folder / name).write_bytes(data)
    spots = [{"image": name} for name, _ in files if name != keys.get("background")]
    document = {"format": 1, "target": TARGET, "target_corners_px": CORNERS, **keys, "spots": spots}
    (folder / "spots.toml").write_text(dump_toml(document))
    found = jobs.locate(folder / "spots.toml", cell_m=0.1)
    assert np.array([spot.centroid_uv_m for spot in found]) - [-1, 0.5] == pytest.approx(0, abs=0.01)
    return found


@pytest.mark.parametrize("orientation", range(2, 9))
def test_corners_mean_what_a_viewer_shows_unless_they_fit_only_the_stored_pixels(tmp_path, orientation):
    (spot,) = locate(tmp_path, ("a.png", tagged(STORED[orientation](BYTES), "PNG", orientation)))
    assert "as viewers show it" in spot.remarks[0]
    (spot,) = locate(tmp_path, ("a.png", tagged(BYTES, "PNG", orientation)))
    assert "fit it only as stored" in spot.remarks[0]


def test_each_photo_and_the_background_may_have_a_tag_of_its_own(tmp_path):
    turned, misled = (tagged(STORED[6](BYTES), "PNG", tag) for tag in (6, 8))
    background = tagged(STORED[3](np.minimum(BYTES, 64)), "PNG", 3)
    files = [("a.png", turned), ("b.png", tagged(BYTES)), ("c.png", misled), ("d.png", background)]
    assert "EXIF rotation was ignored" in locate(tmp_path, *files, background="d.png")[2].remarks[0]


def test_mosaics_and_raw_files_give_the_centre_and_their_clipping(tmp_path):
    counts = np.minimum(mosaic(1.5 * LIGHT), 1)
    files = [
        ("a.png", tagged(np.rint(4095 * counts).astype(np.uint16))),
        ("b.dng", dng(512 + 9000 * STORED[8](counts), order="GBRG", orientation=8, white=9512)),
    ]
    for spot in locate(tmp_path, *files):
        assert 0.1 < spot.clipped_share < 0.25
    assert "raw file is linear" in locate(tmp_path, files[1], camera={"gamma": 2.2})[0].remarks[1]


@pytest.mark.parametrize("name", ["spot-exif", "spot-raw"])
def test_the_reference_files_give_their_centre(data, name):
    (spot,) = jobs.locate(data / "faults" / "files" / f"{name}.toml")
    assert spot.centroid_uv_m == pytest.approx([-1, 0.5], abs=0.005)


@pytest.fixture
def noon(tmp_path):
    """The sample's photo at noon from an ordinary camera, with neither time nor tone curve in its description."""
    light = cv2.imread(str(SAMPLE / "spots" / "1230.png"), 0) / 255
    srgb = np.rint(255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055))
    corners = tomllib.loads((SAMPLE / "spots" / "spots.toml").read_text())["target_corners_px"]

    def write(keys=(), **exif):
        exif |= {"DateTimeOriginal": "2026:03:20 12:30:00", "ColorSpace": 1}
        (tmp_path / "a.jpg").write_bytes(tagged(STORED[6](srgb.astype(np.uint8)), "JPEG", 6, {"quality": 95}, **exif))
        document = {"format": 1, "target_corners_px": corners, **dict(keys), "spots": [{"image": "a.jpg"}]}
        (tmp_path / "spots.toml").write_text(dump_toml(document))
        return tmp_path / "spots.toml"

    return write


def test_time_and_tone_curve_come_from_the_photo_where_the_description_gives_none(sample_file, noon):
    (result,) = jobs.compare(sample_file, noon(OffsetTimeOriginal="-07:00"), settings=QUICK)
    assert result.r2_core > 0.99 and result.spot.photo.taken.isoformat() == "2026-03-20T12:30:00-07:00"
    assert all(words in " ".join(result.warnings) for words in ("sRGB", "time was taken from the photo", "EXIF"))
    with pytest.raises(InputError, match=r"12:30 by a clock of unknown zone; .* `time_zone`"):
        jobs.compare(sample_file, noon(), settings=QUICK)
    (linear,) = jobs.compare(
        sample_file, noon({"time_zone": "America/Phoenix", "camera": {"gamma": 1}}), settings=QUICK
    )
    assert linear.spot.photo.taken == result.spot.photo.taken and linear.r2_core < 0.97


def test_compare_goes_on_past_an_empty_photo_and_shows_every_one_with_its_corners(cli, sample_file, tmp_path):
    folder = shutil.copytree(SAMPLE / "spots", tmp_path / "spots")
    edit(folder / "spots.toml", '"0900.png"', '"background.png"')
    photo = cv2.imread(str(folder / "1230.png"), 0)
    cv2.imwrite(str(folder / "1230.png"), np.roll(photo, (9, -14), (0, 1)))
    options = ["--rays", 500_000, "--cell-m", 0.1, "-o", tmp_path]
    status, message = cli("compare", sample_file, folder / "spots.toml", *options)
    summary, page = json.loads((tmp_path / "summary.json").read_text()), (tmp_path / "report.html").read_text("utf-8")
    empty, moved, _ = summary["spots"]
    assert status == 0 and "background.png: no spot" in message and summary["median"]["photos"] == 2
    assert empty["r2_core"] is empty["pointing_error_uv_m"] is empty["centroid_uv_m"] is None
    assert moved["pointing_error_uv_m"] == pytest.approx([-0.15, 0.2], abs=0.01) and moved["r2_core"] > 0.99
    assert "({:.1f}, {:.1f})".format(*moved["target_corners_px"][0]) in page and summary["capture"] in page
    sheet = cv2.imdecode(np.frombuffer(base64.b64decode(re.search(r'jpeg;base64,([^"]*)', page)[1]), np.uint8), 1)
    outlines = cv2.dilate(cv2.inRange(sheet.astype(int) @ [-1, 2, -1] * 1.0, 60, 999), np.ones((5, 5), np.uint8))
    assert np.count_nonzero(cv2.connectedComponentsWithStats(outlines)[2][1:, cv2.CC_STAT_WIDTH] > 200) == 3


def test_compare_without_any_spot_says_so(cli, sample_file, tmp_path):
    folder = shutil.copytree(SAMPLE / "spots", tmp_path / "spots")
    (folder / "spots.toml").write_text(re.sub(r"\d{4}\.png", "background.png", (folder / "spots.toml").read_text()))
    assert cli("compare", sample_file, folder / "spots.toml", "--cell-m", 0.2, "-o", tmp_path)[0] == 0
    assert json.loads((tmp_path / "summary.json").read_text())["median"]["r2_core"] is None
    assert "No spot was found in any of the 3 photos" in (tmp_path / "report.html").read_text("utf-8")


def test_a_target_in_degrees_is_placed_from_the_measurements_site(sample_file, tmp_path):
    site = read_measurement(sample_file).site
    above = [site.latitude_deg, site.longitude_deg, site.altitude_m + 7]
    target = {"centre_wgs84": above, "normal": [0, 1, 0], "size_m": [5, 4]}
    document = {"format": 1, "target": target, "target_corners_px": CORNERS, "spots": [{"image": "a.png"}]}
    (tmp_path / "spots.toml").write_text(dump_toml(document))
    assert read_spots(tmp_path / "spots.toml", site)[0].target.centre_m == pytest.approx([0, 0, 7], abs=1e-6)


KEYS = ["target_corners_px", "corners_image", "follow_target", "background", "time_zone", "camera", "target", "spots"]
VALUES = [
    0,
    -1.5,
    1e300,
    True,
    "",
    "a.png",
    "UTC",
    [],
    [[0, 0]] * 4,
    {},
    {"gamma": 0},
    [{"image": "a.png", "taken": 1}],
]
VALUES += [
    [[0, 0], [9e7, 0], [9e7, 9e7], [0, 9e7]],
    [[5, 5], [6, 5], [6, 6], [5, 6]],
    [[-90, -70], [1, -70], [1, 1], [-90, 1]],
]


@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), min_size=1, max_size=2))
def test_any_description_is_located_or_refused_by_name(tmp_path_factory, changes):
    folder = tmp_path_factory.mktemp("spoilt")
    for name in ("a.png", "b.png"):
        (folder / name).write_bytes(tagged(STORED[3](BYTES), "PNG", 3))
    spots = [{"image": "a.png"}, {"image": "b.png"}]
    document = {"format": 1, "target": TARGET, "target_corners_px": CORNERS, "spots": spots} | changes
    (folder / "spots.toml").write_text(dump_toml(document))
    try:
        assert all(
            spot.absence or np.isfinite(spot.centroid_m).all()
            for spot in jobs.locate(folder / "spots.toml", cell_m=0.2)
        )
    except InputError as error:
        assert error.file.parent == folder
