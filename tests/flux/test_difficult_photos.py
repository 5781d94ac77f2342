"""Simulated photos of a known spot, spoilt in the ways that real ones are."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from heliofringe import FluxSettings, InputError, jobs, read_measurement
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.target import Target
from heliofringe.spots.daylight import NoSpot
from heliofringe.spots.patches import find_patches
from heliofringe.spots.photos import Photo, TargetCells

QUICK = FluxSettings(rays=1_000_000, cell_m=0.1)
SUN = [0.0059, -0.4833, 0.8754]
TARGET = {"centre_m": [0.0, 0.0, 0.0], "normal": [0.0, 1.0, 0.0], "size_m": [12.0, 8.0]}
U, V = np.moveaxis(cell_centres(np.array([12.0, 8.0]), 160, 240), -1, 0)
CORNERS = np.array([[40.0, 30.0], [370.0, 22.0], [385.0, 270.0], [22.0, 280.0]])
MATRIX = np.array([[300.0, 0, 205], [0, 300, 145], [0, 0, 1]])


@pytest.fixture(scope="module")
def heliostat(sample_file):
    return replace(read_measurement(sample_file), target=Target(*map(np.array, TARGET.values())))


def spot(heliostat, aim=(0.0, 0.0), **changes):
    flux = jobs.flux(heliostat, sun_direction=SUN, aim_uv_m=aim, settings=FluxSettings(rays=2_000_000, **changes))
    return flux.flux_w_m2 / flux.peak_w_m2


def round_spot(u, v, sigma=0.45):
    return np.exp(-((U - u) ** 2 + (V - v) ** 2) / (2 * sigma**2))


def photograph(folder, light, *, gamma=1.0, colour=(1.0,), distortion=None, top=(), photos=1, **keys):
    """`light` of 1 fills the camera's range. The target has daylight, vignetting, seams and marks."""
    paint = np.ones_like(U)
    paint[:, 37::41] = paint[50::55] = 0.8
    paint[:16, :4] = paint[:4, :16] = paint[-16:, 118:122] = 0.15
    scene = paint * (light + 0.3 + 0.005 * U - 0.001 * (U**2 + V**2) - 2e-5 * (U**2 + V**2) ** 2)
    outline = np.float32([[0, 0], [240, 0], [240, 160], [0, 160]]) - 0.5
    image = cv2.warpPerspective(scene, cv2.getPerspectiveTransform(outline, np.float32(CORNERS)), (410, 300))
    corners = CORNERS
    if distortion is not None:
        pixels = np.float32(np.dstack(np.meshgrid(np.arange(410), np.arange(300))))
        ideal = cv2.undistortPoints(pixels.reshape(-1, 1, 2), MATRIX, np.array(distortion), P=MATRIX)
        image = cv2.remap(image, ideal.reshape(300, 410, 2), None, cv2.INTER_LINEAR)
        rays = np.column_stack([CORNERS, np.ones(4)]) @ np.linalg.inv(MATRIX).T
        corners = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), MATRIX, np.array(distortion))[0][:, 0]
    counts = 255 * (image[..., None] * colour).clip(0) ** (1 / gamma)
    counts += np.random.default_rng(0).normal(0, 1, counts.shape)
    cv2.imwrite(str(folder / "spot.png"), counts.round().clip(0, 255).astype(np.uint8))
    spots = [{"image": "spot.png", "sun_direction": SUN, **keys}] * photos
    document = {"format": 1, "target_corners_px": corners.tolist(), "target": TARGET, **dict(top), "spots": spots}
    (folder / "spots.toml").write_text(dump_toml(document))
    return folder / "spots.toml"


def assert_recovered(result, aim=(0.0, 0.0)):
    assert result.r2_core > 0.99 and result.r2_core_ideal < result.r2_core - 0.05
    assert result.pointing_error_uv_m == pytest.approx(aim, abs=0.02)


def test_daylight_seams_and_marks_leave_no_trace(heliostat, tmp_path):
    (result,) = jobs.compare(heliostat, photograph(tmp_path, 0.6 * spot(heliostat, (0.4, -2.2))), settings=QUICK)
    assert_recovered(result, (0.4, -2.2))
    assert not result.spot.clipped.any() and result.spot.other_spots == 0


@pytest.mark.parametrize(("brightness", "u"), [(0.2, 3.0), (0.6, 2.2)])
def test_another_spot_is_left_out_even_if_it_is_brighter(heliostat, tmp_path, brightness, u):
    light = 0.3 * spot(heliostat, (-1.5, 0)) + brightness * round_spot(u, 1, 0.6)
    (result,) = jobs.compare(heliostat, photograph(tmp_path, light), settings=QUICK)
    assert_recovered(result, (-1.5, 0))
    assert result.warnings == ("spot.png: another spot on the target was left out.",)


@pytest.mark.parametrize("u", [-3.0, 3.0])
def test_a_hint_chooses_between_twins(heliostat, tmp_path, u):
    spots = photograph(tmp_path, 0.5 * (spot(heliostat, (-3, 0)) + spot(heliostat, (3, 0))), near_uv_m=[u + 1, 0.5])
    (result,) = jobs.compare(heliostat, spots, settings=QUICK)
    assert_recovered(result, (u, 0))
    assert jobs.locate(spots, cell_m=0.1)[0].centroid_uv_m == pytest.approx(result.spot.centroid_uv_m, abs=0.01)


def test_a_spot_in_several_pieces_stays_whole(heliostat, tmp_path):
    normals = heliostat.canting_normals + np.sign(heliostat.facet_centres_m[:, :1] + 0.1) * [0.02, 0, 0]
    split = replace(heliostat, canting_normals=normals / np.linalg.norm(normals, axis=1, keepdims=True))
    (result,) = jobs.compare(split, photograph(tmp_path, 0.6 * spot(split)), settings=QUICK)
    assert_recovered(result)
    assert result.spot.other_spots == 0 and np.ptp(result.axes_m[0]) > 5


def test_a_spot_cut_in_half_still_gives_its_aim(heliostat, tmp_path):
    (result,) = jobs.compare(heliostat, photograph(tmp_path, 0.6 * spot(heliostat, (5.8, 0.5))), settings=QUICK)
    assert_recovered(result, (5.8, 0.5))
    assert result.spot.is_cut and result.spot.centroid_uv_m[0] < 5.6


def test_highlights_that_clip_in_one_colour_are_masked(heliostat, tmp_path):
    spots = photograph(tmp_path, 1.4 * spot(heliostat), colour=(0.5, 0.55, 1.0))
    (result,) = jobs.compare(heliostat, spots, settings=QUICK)
    assert_recovered(result)
    light = spot(heliostat)
    assert result.spot.clipped_share == pytest.approx(np.sum(light > 0.48) / np.sum(light > 0.075), abs=0.05)


@pytest.mark.parametrize(
    "camera",
    [
        {"gamma": 2.2},
        {"gamma": "srgb"},
        {"response_counts": list(range(0, 256, 15)), "response_levels": [n**2.2 for n in range(18)]},
    ],
)
def test_a_known_response_is_undone(heliostat, tmp_path, camera):
    spots = photograph(tmp_path, 0.6 * spot(heliostat), gamma=2.2, top={"camera": camera})
    (result,) = jobs.compare(heliostat, spots, settings=QUICK)
    assert result.r2_core > 0.996


def test_a_calibration_files_lens_is_undone(heliostat, tmp_path):
    lens = {"focal_px": [300.0, 300.0], "principal_px": [205.0, 145.0], "distortion": [-0.15, 0.02, 0.002, 0.0]}
    (tmp_path / "lens.toml").write_text(dump_toml({"format": 1, "camera": lens, "survey": {"camera_uncertainty_m": 1}}))
    light, distortion = 0.6 * spot(heliostat, (3, 1)), lens["distortion"]
    spots = photograph(tmp_path, light, distortion=distortion, top={"calibrations": ["lens.toml"]})
    assert_recovered(jobs.compare(heliostat, spots, settings=QUICK)[0], (3, 1))
    (ignorant,) = jobs.compare(heliostat, photograph(tmp_path, light, distortion=distortion), settings=QUICK)
    assert abs(ignorant.pointing_error_uv_m[0] - 3) > 0.1


def test_a_lens_for_another_size_of_photo_is_refused(tmp_path):
    lens = {"focal_px": [300.0, 300.0], "distortion": [-0.1, 0, 0, 0]}
    (tmp_path / "lens.toml").write_text(
        dump_toml({"format": 1, "camera": lens, "quality": {"image_size_px": [820, 600]}})
    )
    with pytest.raises(InputError, match="is 410 × 300 px, but the lens was calibrated on 820 × 600 px"):
        jobs.locate(photograph(tmp_path, 0, top={"calibrations": ["lens.toml"]}))


@pytest.mark.parametrize(("name", "value"), [("gamma", 2.2), ("specularity_mrad", 2.5)])
def test_the_fit_finds_what_was_simulated(heliostat, tmp_path, name, value):
    light = 0.6 * spot(heliostat, specularity_mrad=value * (name != "gamma"))
    spots = photograph(tmp_path, light, gamma=value if name == "gamma" else 1, photos=2)
    used, spared = jobs.compare(heliostat, spots, settings=QUICK, fit=[name])
    assert spared.fitted.parameters == {name: pytest.approx(value, abs=0.25)}
    assert spared.fitted.held_out and not used.fitted.held_out
    assert spared.fitted.r2_core > max(0.995, spared.r2_core)


@pytest.mark.parametrize(
    ("fit", "words"), [("width", "can be gamma"), ("gamma,gamma", "different"), ("gamma", "two photos")]
)
def test_an_impossible_fit_is_refused(cli, sample_file, tmp_path, fit, words):
    status, message = cli("compare", sample_file, photograph(tmp_path, 0), "--fit", fit, "-o", tmp_path / "out")
    assert status == 2 and words in message


def test_a_spot_is_located_without_a_measurement(cli, tmp_path):
    spots = photograph(tmp_path, 0.5 * round_spot(-2, 1.5) + 0.2 * round_spot(3, -1))
    assert cli("locate", spots, "-o", tmp_path)[0] == 0
    (found,) = json.loads((tmp_path / "summary.json").read_text())["spots"]
    assert found["centroid_m"] == pytest.approx([2, 0, 1.5], abs=0.01) and found["other_spots"] == 1
    assert "All spots" in (tmp_path / "report.html").read_text(encoding="utf-8")


@settings(max_examples=30)
@given(arrays(np.uint8, (6, 6)), st.none() | arrays(np.uint8, (6, 6)), st.booleans())
def test_any_picture_gives_a_spot_or_a_reason(tiles, background, hinted):
    cells, background = (None if each is None else np.kron(each, np.ones((5, 5))) for each in (tiles, background))
    photo = Photo(name="", target=Target(*map(np.array, TARGET.values())), corners_px=CORNERS)
    try:
        patches = find_patches(TargetCells(photo, cells, background, cells > 250))
        found = patches.spot(np.zeros(2) if hinted else None, round_spot(0, 0)[::4, ::4])
    except NoSpot as error:
        assert error.cause
    else:
        assert np.all(np.abs(found.centroid_uv_m) < [6, 4]) and 0 <= found.centroid_uncertainty_m < np.inf
