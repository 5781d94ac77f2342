"""Photos as a tower camera takes them: drifting, under changing daylight, with faint spots or none.

The views of the target are real, from the PAINT database. Unless a test says otherwise, spots were added to them.
"""

import json
import tomllib

import cv2
import numpy as np
import pytest
from support import rms

from heliofringe import jobs
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.spots.following import Landmarks


@pytest.fixture(scope="module")
def faults(data):
    return data / "faults" / "photos"


def off_m(spot, truth):
    return np.linalg.norm(spot.centroid_uv_m - truth)


@pytest.mark.parametrize(
    ("name", "truth", "most_m"),
    [
        ("background_other_light/1_percent", (-0.8, 0.5), 0.02),
        ("background_other_light/3_percent", (-0.8, 0.5), 0.02),
        ("faint_spot/12_levels", (1.0, -0.6), 0.1),
        ("faint_spot/8_levels", (-0.8, 0.5), 0.1),
        ("faint_spot/5_levels", (0.6, 0.9), 0.03),
    ],
)
def test_the_reference_spots_are_found_within_their_uncertainty(faults, name, truth, most_m):
    (spot,) = jobs.locate(faults / f"{name}.toml")
    assert off_m(spot, truth) < min(most_m, 2 * spot.centroid_uncertainty_m)
    assert spot.centroid_uncertainty_m < (0.15 if spot.is_faint else 0.03) and not spot.is_cut and not spot.other_spots


def test_real_spots_are_found_after_the_camera_has_drifted(faults):
    """The right corners are model-labelled, by matching the marks one by one."""
    first, second = jobs.locate(faults / "camera_drift" / "upper.toml")
    assert first.photo.drift_px == 0 and off_m(second, (-1.78, -0.57)) < 0.03
    right = [(130.0, 458.2), (1318.2, 421.0), (1343.4, 1395.3), (158.0, 1430.5)]
    assert second.photo.corners_px == pytest.approx(np.array(right), abs=1.5)


def test_a_photo_without_a_spot_gets_a_null_and_the_others_go_on(cli, faults, tmp_path):
    status, message = cli("locate", faults / "one_empty_photo" / "spots.toml", "-o", tmp_path)
    first, empty, last = json.loads((tmp_path / "summary.json").read_text())["spots"]
    assert status == 0 and message.strip().endswith("2.png: no spot stands out from the background.")
    assert empty["centroid_uv_m"] is empty["centroid_m"] is empty["centroid_uncertainty_m"] is None
    assert first["centroid_uv_m"] + last["centroid_uv_m"] == pytest.approx([0.9, 0.4, -1.2, -0.7], abs=0.03)


class Tower:
    """Writes photos of the empty target with light added, and locates them."""

    def __init__(self, faults, folder):
        self.folder, self.description = folder, tomllib.loads((faults / "faint_spot" / "phantom.toml").read_text())
        self.empty, self.glowing = (
            cv2.imread(str(faults / "faint_spot" / f"{name}.png"), 0).astype(float)
            for name in ("background", "phantom")
        )
        self.corners_px = np.array(self.description["target_corners_px"])
        onto_target = fit_homography(self.corners_px, corners(np.array(self.description["target"]["size_m"])))
        self.places = apply_homography(onto_target, np.indices(self.empty.shape)[::-1].transpose(1, 2, 0))
        self.u, self.v = np.moveaxis(self.places, -1, 0)

    def gaussian(self, centre, widths=(0.8, 0.6), turn=0.5):
        axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        return np.exp(-0.5 * np.sum(((self.places - centre) @ axes / widths) ** 2, axis=-1))

    def moved(self, photo, shift, turn_deg=0.0, zoom=1.0):
        warp = cv2.getRotationMatrix2D((250, 200), turn_deg, zoom) + np.column_stack([np.zeros((2, 2)), shift])
        return cv2.warpAffine(photo, warp, photo.shape[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    def locate(self, *photos, background=None, **keys):
        files = {f"{index}.png": photo for index, photo in enumerate(photos)}
        spots = [{"image": name} for name in files]
        if background is not None:
            files["background.png"], keys["background"] = background, "background.png"
        for seed, (name, photo) in enumerate(files.items()):
            noisy = np.random.default_rng(seed).normal(photo, 0.7)
            cv2.imwrite(str(self.folder / name), noisy.round().clip(0, 255).astype(np.uint8))
        (self.folder / "spots.toml").write_text(dump_toml({**keys, **self.description, "spots": spots}))
        return jobs.locate(self.folder / "spots.toml")


@pytest.fixture
def tower(faults, tmp_path):
    return Tower(faults, tmp_path)


def test_faint_spots_are_within_15_cm_and_their_uncertainty_is_honest(tower):
    random = np.random.default_rng(0)
    centres, heights = random.uniform(-1.6, 1.6, (8, 2)), np.linspace(6, 10, 8)
    photos = [
        tower.empty + height * tower.gaussian(centre, random.uniform(0.5, 0.9, 2), random.uniform(0, 3))
        for centre, height in zip(centres, heights, strict=True)
    ]
    spots = tower.locate(*photos, follow_target=False)
    errors = np.array(list(map(off_m, spots, centres)))
    assert errors.max() < 0.15 and all(spot.is_faint for spot in spots)
    assert 0.5 < rms(errors / [spot.centroid_uncertainty_m for spot in spots]) < 1.5


def test_glows_and_stains_are_no_spots_and_do_not_move_one(tower):
    paint = 15 * (np.maximum(abs(tower.u + 2), abs(tower.v - 1.5)) < 0.5)
    glow, stain = 25 * tower.gaussian((4.8, 1), (1.6, 2.2), 0), -15 * tower.gaussian((2, -1))
    empties = [tower.glowing, tower.empty + glow, tower.empty + stain, tower.glowing + paint, 0 * tower.empty]
    spots = tower.locate(*empties, follow_target=False)
    assert [spot.centroid_uv_m for spot in spots] == [None] * 5 and "brightest at the edge" in spots[0].remarks[0]
    added = [height * tower.gaussian((-0.3, 0.4)) for height in (50, 10, 10, 10)]
    bright, *faint = tower.locate(*map(np.add, empties, added), follow_target=False)
    assert off_m(bright, (-0.3, 0.4)) < 0.03 and max(off_m(spot, (-0.3, 0.4)) for spot in faint) < 0.15


def test_one_background_serves_photos_under_any_daylight_and_drift(tower):
    cloud = 1.2 + 0.1 * np.sin(tower.u / 2.5 + tower.v / 4)
    background = tower.moved(0.6 * tower.glowing * (1 + 0.02 * tower.v), (-14, 9), -0.8)
    photos = [
        tower.empty + 6 * tower.gaussian((1, 1)),
        tower.moved(tower.empty * cloud + 30 * tower.gaussian((-2, 0.3)), (22, -17), 1.5, 0.98),
    ]
    for spot, truth in zip(tower.locate(*photos, background=background), [(1, 1), (-2, 0.3)], strict=True):
        assert off_m(spot, truth) < 0.04 and not spot.photo.remarks


def test_the_keys_choose_the_photo_of_the_corners_or_stop_the_following(tower):
    photo = tower.moved(tower.empty + 50 * tower.gaussian((0, 0)), (18, 0))
    (followed,) = tower.locate(photo, background=tower.empty, corners_image="background.png")
    assert off_m(followed, (0, 0)) < 0.02 and followed.photo.drift_px == pytest.approx(18, abs=0.3)
    _, still = tower.locate(tower.empty, photo, follow_target=False)
    assert still.photo.drift_px is None and np.array_equal(still.photo.corners_px, tower.corners_px)


def test_a_blank_photo_is_no_reference_and_one_of_something_else_is_named(tower):
    lit = tower.empty + 50 * tower.gaussian((0, 0))
    fog, _, moved, other = tower.locate(
        0 * lit + 90, lit, tower.moved(lit, (0, 15)), lit[::-1].T[:400, :252].repeat(2, 1)
    )
    assert fog.absence and off_m(moved, (0, 0)) < 0.03
    assert "could not be followed" in other.remarks[-1] and other.photo.drift_px is None


def test_the_spot_itself_is_no_landmark(data):
    flux = cv2.imread(str(data / "paint" / "AA39" / "spots" / "151375-flux.png"))
    assert not Landmarks(flux, np.array([[0, 0], [255, 0], [255, 255], [0, 255.0]])).suffice
