"""Heliostats that are no plain grid."""

from dataclasses import replace

import numpy as np
import pytest
from night_scores import score
from odd_designs import odd_design
from site_data import changed, copied, darkened, described, held_to_its_truth, uncalibrated
from support import read_columns, rms, small_night

from heliofringe import InputError, jobs
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import circle, polygon
from heliofringe.measurement.surfaces.completion import fill_facets, integrate_facets
from heliofringe.simulation.layout import field_place, night_at
from heliofringe.simulation.mirror import random_heliostat
from heliofringe.simulation.troubles import Troubles
from heliofringe.workers import SERIAL


@pytest.mark.parametrize("name", ["stepped", "pentagon"])
def test_another_renderers_designs(name, data, tmp_path):
    measurement, truth = jobs.measure(data / "nights" / name, tmp_path, report=False), data / "nights" / name / "truth"
    held_to_its_truth(measurement, truth / "facets.csv", 0.025)
    found, true = (read_columns(folder / "facets.csv")["canting_error_mrad"] for folder in (tmp_path, truth))
    assert rms((found - true)[measurement.coverage >= 0.9]) < 0.025 and not measurement.warnings
    assert measurement.surfaces.mean(measurement.surfaces.z_m) == pytest.approx(0, abs=1e-9)
    assert measurement.coverage.max() == 1


def test_a_pentagon_is_found_half_hidden_and_without_a_calibrated_lens(data, tmp_path):
    folder = described(copied(data, "pentagon", tmp_path), uncalibrated)
    changed(folder, lambda frame, random: darkened(np.s_[:], np.s_[: frame.shape[1] * 2 // 5])(frame, random))
    held_to_its_truth(jobs.measure(folder, spfs=48), folder / "truth" / "facets.csv", 0.025)


def test_a_pentagon_listed_upside_down_is_refused(data, tmp_path):
    def flip(tables):
        for facet in tables["heliostat"]["facets"]:
            for point in (facet["centre_m"], facet["normal"], *facet["outline_m"]):
                point[1] *= -1

    with pytest.raises(InputError, match=r"no real surface.*listed mirrored"):
        jobs.measure(described(copied(data, "pentagon", tmp_path), flip), spfs=48)


def test_a_grid_listed_backwards_gives_the_grids_results(capture):
    grid = jobs.measure(capture, spfs=48)

    def listed(tables):
        table = tables["heliostat"]
        del table["rows"], table["columns"], table["gap_m"]
        table["facets"] = [{"centre_m": centre} for centre in grid.heliostat.facet_centres_m[::-1].tolist()]

    backwards = jobs.measure(described(capture, listed), spfs=48)
    assert backwards.canting_normals[::-1] == pytest.approx(grid.canting_normals, abs=2e-7)
    assert backwards.slope_std[::-1] == pytest.approx(grid.slope_std, abs=2e-7)


def simulated(shape, seed, folder, *, missing=(), troubles=None, **changes):
    design = odd_design(shape, seed, field_place(60.0, 9.0))
    night = night_at(design, 60.0, seed=seed, troubles=Troubles(**troubles or {}), facet_px=60, slope_std=7e-4)
    mirror = random_heliostat(design, night.mirror.centre_m, seed, canting_std=1.5e-3, slope_std=7e-4, missing=missing)
    night = replace(night, mirror=mirror, screen_photos=False, **changes)
    write_simulated_capture(folder, night)
    return night


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ("discs", {"troubles": {"sway_mrad": 0.6, "shake_px": 0.6}, "calibrated": False}),
        ("notched", {"fringes": Fringes(4, ((3.0,), (3.0,)))}),
    ],
)
def test_round_facets_in_wind_and_concave_ones_under_one_frequency(shape, changes, tmp_path):
    night = simulated(shape, 2, tmp_path, **changes)
    result = score(jobs.measure(tmp_path, spfs=48), night.mirror, night.troubles)
    assert result.well_seen.all() and result.rms < 0.025 and result.sigmas.max() < 3
    assert rms(result.spread_errors) < 0.04


def test_a_pattern_that_fits_in_two_places_asks_for_corners_and_takes_them(tmp_path):
    night = simulated("discs", 2, tmp_path, missing=(0, 1, 2))
    with pytest.raises(InputError, match=r"only 4 of the 7 facets.*corners_px"):
        jobs.measure(tmp_path, spfs=48)
    mirror = night.mirror
    frame = mirror.design.mount.frame(night.pose_normals[0])
    pixels = night.camera.project(mirror.centre_m + mirror.design.outer_corners_m @ frame.T)
    described(tmp_path, lambda tables: tables["poses"][0].update(corners_px=pixels.round().tolist()))
    result = score(jobs.measure(tmp_path, spfs=48), mirror, night.troubles)
    assert len(result.errors) == 4 and result.rms < 0.025


def test_a_lone_round_mirror_says_that_it_cannot_show_its_roll(tmp_path):
    night = small_night(design=Heliostat("R", (Facet(np.zeros(3), circle(2.0), focal_length_m=80.0),)), roll=0.0)
    write_simulated_capture(tmp_path, night)
    measurement = jobs.measure(tmp_path, spfs=48)
    assert ["lone round mirror" in warning for warning in measurement.warnings] == [True]
    assert measurement.slope_std == pytest.approx(night.mirror.slope_std, abs=2e-5)


@pytest.mark.parametrize("integration", ["least-squares", "marching"])
def test_heights_within_a_concave_outline_are_the_closed_forms(integration):
    outline = polygon([[-0.7, -0.5], [0.8, -0.6], [0.1, 0.0], [0.5, 0.7], [-0.4, 0.4]])
    design, (x, y) = Heliostat("", (Facet(np.zeros(3), outline),)), np.moveaxis(outline.cell_centres(96), -1, 0)
    z = (x**2 + y**2) / 200 + 1e-4 * np.sin(5 * x) * np.cos(4 * y)
    true = np.dstack([x / 100 + 5e-4 * np.cos(5 * x) * np.cos(4 * y), y / 100 - 4e-4 * np.sin(5 * x) * np.sin(4 * y)])
    known = (outline.depth_m(outline.cell_centres(96)) > 0.015)[None]
    slopes = true * known[..., None]
    fill_facets(design, slopes, known, SERIAL)
    heights = integrate_facets(design, slopes, known, SERIAL, integration)[0]
    assert outline.mean(slopes[0]) == pytest.approx(outline.mean(true), abs=1e-6)
    assert rms((heights - z + outline.mean(z))[outline.inside(96)]) < 1e-6
