"""Captures that we did not make: another renderer's, with truth, and Sandia's real ones, with SOFAST's results."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from support import normals_of, read_columns, rms

from heliofringe import jobs
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.geometry.frames import angle_between, normals_from_slopes
from heliofringe.measurement.pipeline import measure_captures


def errors_against_truth(data, results, name):
    facets, truth = (
        read_columns(results / "facets.csv"),
        read_columns(data / "rendered" / name / "truth" / "facets.csv"),
    )
    return facets, truth, 1e3 * angle_between(normals_of(facets), normals_of(truth))


@pytest.mark.parametrize(
    ("name", "well_seen", "canting_mrad", "slope_mrad", "height_um"),
    [("f0_night", 24, 0.0045, 0.01, 2.3), ("f0_single", 15, 0.006, 0.04, 2.5)],
)
def test_rendered_facets_that_are_98_percent_seen(
    data, rendered, tmp_path, name, well_seen, canting_mrad, slope_mrad, height_um
):
    facets, truth, errors = errors_against_truth(data, rendered(name), name)
    whole = facets["coverage"] >= 0.98
    cells = read_columns(jobs.export(rendered(name) / "measurement.h5", tmp_path / "cells.csv", spfs=48))
    true_cells = np.load(data / "rendered" / name / "truth" / "surface_48.npz")
    wrong = {key: (cells[key].reshape(25, 48, 48) - true_cells[key])[whole] for key in true_cells}
    assert np.count_nonzero(whole) >= well_seen
    slopes, heights = 1e3 * rms(np.hypot(wrong["slope_x"], wrong["slope_y"])), 1e6 * rms(wrong["z_m"])
    print(f"{whole.sum()} facets: canting {rms(errors[whole]):.4f}, slopes {slopes:.4f} mrad; heights {heights:.1f} µm")
    print(f"worst canting: {errors[whole].max():.3f} mrad; of the other facets {errors[~whole].max():.3f} mrad")
    assert rms(errors[whole]) < canting_mrad
    assert slopes < slope_mrad
    assert heights < height_um
    for column in ("canting_error_mrad", "slope_std_x_mrad", "slope_std_y_mrad"):
        assert facets[column][whole] == pytest.approx(truth[column][whole], abs=0.02)
    assert 1 - cells["filled"].reshape(25, -1).mean(axis=1) == pytest.approx(facets["coverage"], abs=1e-4)


@pytest.mark.parametrize("name", ["f0_night", "f0_single"])
def test_rendered_uncertainties_are_honest(data, rendered, name):
    facets, _, errors = errors_against_truth(data, rendered(name), name)
    stated = facets["canting_uncertainty_mrad"]
    largest = stated[facets["coverage"] >= 0.98].max()
    print(f"errors reach {np.max(errors / stated):.2f} uncertainties; well seen facets state up to {largest:.3f} mrad")
    assert errors.max() < 0.25
    assert np.mean(errors <= 3 * stated) >= 0.95
    assert largest <= 0.1


def test_f0_has_its_published_slope_error(rendered):
    summary = json.loads((rendered("f0_night") / "summary.json").read_text())
    assert summary["slope_error_mrad"] == pytest.approx(2.28, abs=0.01)
    assert summary["warnings"] == []


def imported(data, out, mirror, display="distorted_2d", response=True):
    folder = data / "sofast"
    return jobs.import_sofast(
        folder / f"measurement_{mirror}.h5",
        out,
        camera=folder / "camera_sofast_downsampled.h5",
        display=folder / f"display_{display}.h5",
        orientation=folder / "spatial_orientation.h5",
        facet=folder / ("Facet_NSTTF.json" if mirror == "facet" else "Facet_lab_6x4.json"),
        ensemble=None if mirror == "facet" else folder / "Ensemble_lab_6x4.json",
        response=folder / "image_calibration.h5" if response else None,
    )


@pytest.mark.parametrize(
    ("display", "response", "most_mrad"),
    [("distorted_2d", True, 0.056), ("distorted_3d", False, 0.06), ("rectangular", True, 0.095)],
)
def test_the_real_ensemble_has_sofasts_canting(data, tmp_path, display, response, most_mrad):
    measurement = jobs.measure(imported(data, tmp_path, "ensemble", display, response))
    by_column = np.load(data / "sofast" / "expected_ensemble.npz")["pointing"]
    expected = by_column.reshape(4, 6, 3).transpose(1, 0, 2).reshape(24, 3)
    errors = 1e3 * angle_between(measurement.canting_normals, expected)
    print(f"canting: {rms(errors):.3f} mrad RMS, worst {errors.max():.3f}")
    assert rms(errors) < most_mrad
    (warning,) = measurement.warnings
    assert "y1_0.tif" in warning


def test_the_real_facet_has_sofasts_normals_and_focal_lengths(data, tmp_path):
    expected = np.load(data / "sofast" / "expected_facet.npz")
    (attempt,) = measure_captures(read_capture(imported(data, tmp_path, "facet")).captures)
    measurement, surfaces = attempt.measurement, attempt.measurement.surfaces
    placement = replace(attempt.diagnostics.location.placement, pose_normals=measurement.pose_normals)
    axes = surfaces.xy_m[:, 0, 1], surfaces.xy_m[0, :, 0]
    slopes = RegularGridInterpolator(axes, surfaces.slopes[0].astype(float), bounds_error=False, fill_value=None)

    in_facet_frame = normals_from_slopes(slopes(expected["surface_points"][:, 1::-1]))
    shape = 1e3 * rms(angle_between(in_facet_frame, normals_from_slopes(expected["slopes"])))
    at_pixels = normals_from_slopes(slopes(placement.plane_hits(0, expected["pixel_rc"][:, ::-1] * 1.0)[:, ::-1]))
    in_camera_frame = at_pixels @ placement.frames[0].T @ placement.camera.frame
    absolute = 1e3 * rms(angle_between(in_camera_frame, expected["normals_camera"]))
    print(f"normals, mrad RMS: {shape:.3f} in the facet's frame, {absolute:.3f} in the camera's")
    print("focal lengths, m:", measurement.focal_lengths_m[0].round(1), expected["focal_lengths"][0].round(1))
    assert shape < 0.1 and absolute < 0.1
    assert measurement.focal_lengths_m[0] == pytest.approx(expected["focal_lengths"][0], rel=0.05)
