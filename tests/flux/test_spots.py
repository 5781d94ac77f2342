import json
import shutil

import cv2
import numpy as np
import pytest
import tifffile
from support import SAMPLE, edit, read_columns

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.formats.images import encode_png, read_image
from heliofringe.formats.spots.spots_toml import read_spots
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.target import Target
from heliofringe.spots.comparison import contour_areas, overlay
from heliofringe.spots.photos import Photo, PhotoCamera, TargetView, spot_window
from heliofringe.spots.reflected import reflected_light
from heliofringe.spots.seams import mend_seams
from heliofringe.spots.spot import Spot

QUICK = FluxSettings(rays=2_000_000)
X, Y = np.moveaxis(cell_centres(np.array([120.0, 100.0]), 100, 120), -1, 0)


def blob(x=0.0, y=0.0, sigma=8.0):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * sigma**2))


def test_contour_areas_are_a_gaussians():
    assert contour_areas(blob(0.5, 0.5)) == pytest.approx(-2 * np.pi * 64 * np.log(np.linspace(0.1, 0.8, 8)), rel=0.02)


def test_the_window_holds_the_spot_down_to_two_percent_and_ignores_specks():
    spot = blob(0.5, 0.5)
    spot[3, 3] = 0.05
    rows, columns = spot_window(spot)
    assert rows.stop - rows.start == columns.stop - columns.start == 2 * int(8 * np.sqrt(2 * np.log(50))) + 1


def test_alignment_finds_a_shift_of_a_fraction_of_a_cell():
    light = blob(3.3, -1.6)
    target = Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([6.0, 5.0]))
    photo = Photo(name="", target=target, corners_px=np.zeros((4, 2)))
    laid = overlay(
        Spot(photo=photo, light=light, shape=light, scored=light < 0.8, clipped=light >= 0.8), np.pad(blob(), 7)
    )
    assert laid.shift == pytest.approx([1.6, 3.3], abs=0.01)
    assert laid.predicted[laid.scored].sum() == pytest.approx(1) == laid.measured[laid.scored].sum()
    assert laid.r2 > 0.99999


def test_rectifying_keeps_the_top_left_at_the_top_left():
    y, x = np.mgrid[:200, :300]
    view = TargetView(PhotoCamera(), x.shape, np.array([[50.0, 20], [250, 20], [250, 180], [50, 180]]), (16, 20))
    cells = view.light((x + 1000.0 * y)[..., None], np.inf)
    assert cells[1, 1] == pytest.approx(65 + 1000 * 35, abs=0.5)
    assert cells[-2, -2] == pytest.approx(235 + 1000 * 165, abs=0.5)


@pytest.mark.parametrize("photographed", [True, False])
def test_the_background_is_removed_though_the_daylight_changed(photographed):
    background = 40 + 0.1 * X + 0.002 * Y**2
    spot = reflected_light(1.15 * background + 100 * blob(10), background if photographed else None, 0.05)
    assert spot.excess.light == pytest.approx(100 * blob(10), abs=0.1)


def test_a_spots_own_dark_stripe_is_no_seam():
    cells = 40 + 100 * blob() * (1 - 0.3 * (np.abs(X) < 1))
    assert mend_seams([cells], 0.05)[0] == pytest.approx(cells)


def test_the_samples_spots_and_their_aim_points_are_recovered(sample_file):
    spots = jobs.compare(sample_file, SAMPLE / "spots" / "spots.toml", settings=QUICK)
    aims = np.array([spot.pointing_error_uv_m for spot in spots])
    assert aims == pytest.approx(np.array([[0.25, -0.1], [-0.15, 0.2], [0.1, 0.3]]), abs=0.005)
    assert all(spot.r2_core > 0.995 and spot.r2_core_ideal < 0.9 for spot in spots)


@pytest.fixture
def spots(tmp_path):
    return shutil.copytree(SAMPLE / "spots", tmp_path / "spots") / "spots.toml"


def test_a_spot_may_give_its_sun_and_target_and_lack_a_background(sample_file, spots):
    sun = "sun_direction = [0.0059, -0.4833, 0.8754]"
    target = "target = { centre_m = [0, 0, 0], normal = [0, 1, 0], size_m = [6.5, 5.5] }"
    edit(spots, "taken = 2026-03-20T12:30:00-07:00", f"{sun}\n{target}")
    edit(spots, 'background = "background.png"', "")
    assert all(spot.r2 > 0.995 for spot in jobs.compare(sample_file, spots, settings=QUICK))


def test_a_time_zone_other_axes_and_a_jpeg_change_nothing_but_the_warnings(spots, sample_file):
    usual = read_spots(spots)
    edit(spots, "format = 1", 'format = 1\ntime_zone = "America/Phoenix"\naxes = "west-south-up"')
    edit(spots, "T09:00:00-07:00", "T09:00:00")
    target = "target = { centre_m = [0, 0, 0], normal = [0, -1, 0], size_m = [6.5, 5.5] }"
    edit(spots, "taken = 2026-03-20T12:30:00-07:00", f"sun_direction = [-0.0059, 0.4833, 0.8754]\n{target}")
    edit(spots, "1230.png", "1230.jpg")
    spots.with_name("1230.jpg").write_bytes(cv2.imencode(".jpg", read_image(usual[1].image))[1].tobytes())
    assert read_spots(spots)[0].taken == usual[0].taken
    noon = jobs.compare(sample_file, spots, settings=QUICK)[1]
    assert noon.r2 > 0.995 and "JPEG" in noon.warnings[0] and 'gamma = "srgb"' in noon.warnings[0]


def test_a_clipped_photo_is_reported(sample_file, spots):
    path = spots.with_name("1230.png")
    path.write_bytes(encode_png(np.minimum(1.5 * read_image(path), 255).astype(np.uint8)))
    assert "clipped" in jobs.compare(sample_file, spots, settings=QUICK)[1].warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("T09:00:00-07:00", "T09:00:00", r"\[\[spots\]\] 1, taken: .* UTC offset"),
        ("T09:00", "T02:00", r"spots.toml: \[\[spots\]\] 1: .* below the horizon"),
        ("format = 1", 'format = 1\ncorners_image = "lost.png"', "lost.png: no such file"),
        ('"0900.png"', '"absent.png"', "absent.png: no such file"),
        ("taken = 2026-03-20T09:00:00-07:00", "", r"\[\[spots\]\] 1: give `taken` or `sun_direction`"),
        ('"0900.png"', '"0900.png"\ntarget_name = "north"', "none is called 'north'"),
        ("[[spots]]", '[camera]\ngamma = "2,2"\n[[spots]]', r'\[camera\] gamma: should be "srgb" or a number'),
        ("[[spots]]", "[camera]\nfocal_px = [9, 9]\ndistortion = [-1, 0, 0, 0]\n[[spots]]", "cannot be undone"),
        ("[44.2, 27.5], [371.6, 22.8]", "[371.6, 22.8], [44.2, 27.5]", "target_corners_px: list the corners"),
    ],
)
def test_bad_spots_are_named(old, new, words, sample_file, spots):
    edit(spots, old, new)
    with pytest.raises(InputError, match=words):
        jobs.compare(sample_file, spots, settings=QUICK)


def test_f0s_predicted_spots_match_the_independent_renders(cli, data, rendered, tmp_path):
    spots = data / "rendered" / "f0_night" / "spots" / "spots.toml"
    assert cli("compare", rendered("f0_night") / "measurement.h5", spots, "-o", tmp_path, "--no-report") == (0, "")
    scores = json.loads((tmp_path / "summary.json").read_text())["spots"]
    assert [spot["image"] for spot in scores] == ["0810.png", "1010.png", "1210.png", "1410.png"]
    for spot in scores:
        assert spot["r2"] >= 0.999 and spot["contour_area_difference_percent"] <= 5
        assert spot["r2_ideal"] < 0.96 and spot["r2_core_ideal"] < spot["r2_core"]


@pytest.mark.parametrize(("hour", "power_w"), [("08", 24_984), ("10", 27_918), ("12", 29_125), ("14", 28_495)])
def test_f0s_power_matches_the_independent_renders(rendered, hour, power_w):
    spot = jobs.flux(rendered("f0_night") / "measurement.h5", time=f"2026-06-21T{hour}:10-07:00", settings=QUICK)
    assert spot.power_w == pytest.approx(power_w, rel=0.002)


def test_the_flux_files_agree_with_one_another(cli, sample_file, tmp_path):
    options = [
        "--sun",
        "buie",
        "--reflectivity",
        0.9,
        "--aim-uv-m",
        0.8,
        0.9,
        "--receiver-width-m",
        4,
        "--rays",
        999_999,
    ]
    assert cli("flux", sample_file, "--time", "2026-03-20T10:00-07:00", *options, "-o", tmp_path) == (0, "")
    summary, flux = json.loads((tmp_path / "summary.json").read_text()), tifffile.imread(tmp_path / "flux.tif")
    u, v = np.moveaxis(cell_centres(np.array([6.5, 5.5]), 110, 130), -1, 0)
    centroid = np.array([-np.sum(u * flux), 0, np.sum(v * flux)]) / flux.sum()
    assert summary["rays"] == 999_999
    assert flux.sum() * 0.05**2 == pytest.approx(summary["power_w"], rel=1e-5)
    assert summary["peak_w_m2"] < flux.max() < 1.03 * summary["peak_w_m2"]  # the brightest cell is a lucky one
    assert summary["centroid_m"] == pytest.approx(centroid, abs=1e-3)
    assert summary["centroid_m"] == pytest.approx([-0.8, 0, 0.9], abs=0.3)
    assert summary["power_w"] + sum(summary["losses_w"].values()) == pytest.approx(1000 * 15 * 1.2)
    sent = summary["power_w"] + summary["losses_w"]["spillage"]
    assert summary["intercept"]["square"] == pytest.approx(
        flux[(abs(u) < 2) & (abs(v) < 2)].sum() * 0.05**2 / sent, rel=1e-3
    )
    assert read_columns(tmp_path / "intercept.csv")["encircled_power_w"][-1] == pytest.approx(
        summary["power_w"], rel=1e-4
    )
