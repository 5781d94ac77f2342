"""Kinds of capture that the reference data lacks. All are simulated by our own rig."""

from dataclasses import replace

import numpy as np
import pytest
from support import edit, read_columns, rms, small_night

from heliofringe import InputError, jobs
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import angle_between, upright_frame
from heliofringe.geometry.grids import corners
from heliofringe.geometry.heliostat import Grid, Heliostat
from heliofringe.geometry.mount import Mount


def fringes(*periods, steps=4):
    return Fringes(steps, (periods, periods))


def measured(night, folder, **options):
    write_simulated_capture(folder, night)
    return jobs.measure(folder, **{"spfs": 96, **options})


def canting_errors(measurement, night):
    return angle_between(measurement.canting_normals, night.mirror.canting_normals)


UNEVEN = Heliostat(
    "U", Grid(np.array([-1.6, -0.6, 0.6, 1.6]), np.array([0.6, -0.6]), np.array([0.98, 1.1])).facets(), 57.0
)
NIGHTS = {
    "single facet": {"rows": 1, "columns": 1, "calibrated": False},
    "one row": {"rows": 1, "columns": 4, "pixels": (200, 480)},
    "no centre facet": {"rows": 2, "columns": 4, "size": (0.8, 1.3)},
    "curved facets": {"facet_focal": 60.0, "fringes": fringes(1.45)},
    "missing facets": {"missing": (0, 5), "calibrated": False},
    "missing centre": {"missing": (4,)},
    "no gaps": {"gap": 0.0},
    "wide gaps": {"gap": 0.15},
    "uneven columns": {"design": UNEVEN},
    "rolled camera": {"roll": -0.2, "calibrated": False},
    "far to the side": {"centre": (-45.0, 50.0, -20.0), "fringes": fringes(1.45), "calibrated": False},
    "tilt-roll to the side": {
        "design": replace(UNEVEN, mount=Mount("tilt-roll", 90.0, 0.2)),
        "centre": (35.0, 45.0, -20.0),
        "looks": ((0.6, 0.0), (-0.6, 0.0)),
    },
    "close": {"centre": (3.0, 18.0, -8.0), "size": (0.7, 0.7)},
    "three steps": {"fringes": fringes(0.9, 8.0, steps=3)},
    "repeating levels": {"fringes": fringes(1.5, 6.0, steps=5)},
    "poses that each miss a side": {"looks": ((-1.7, 0.0), (1.7, 0.3), (0.0, -1.0))},
}


@pytest.mark.parametrize("kind", NIGHTS)
def test_the_truth_is_recovered(kind, tmp_path):
    night = small_night(**NIGHTS[kind])
    measurement = measured(night, tmp_path)
    present, (heights, slopes), surfaces = night.mirror.present, night.mirror.cell_means(48), measurement.resampled(48)
    assert np.array_equal(measurement.seen, present)
    assert measurement.coverage[present].min() > 0.9
    assert canting_errors(measurement, night)[present].max() < 1.5e-5
    assert angle_between(measurement.pose_normals, night.pose_normals).max() < 2e-5
    assert rms((surfaces.slopes - slopes)[present]) < 4e-5
    assert rms((surfaces.z_m - heights)[present]) < 4e-6
    assert not measurement.facet_centres_m[:, 2].any()


def test_a_missing_facet_has_no_coverage_and_empty_values(tmp_path):
    measured(small_night(missing=(2,)), tmp_path / "capture", out=tmp_path, report=True)
    assert (tmp_path / "facets.csv").read_text().splitlines()[3] == "3,,,,,,,,0.0000,,,,"
    assert 3 not in read_columns(jobs.export(tmp_path / "measurement.h5", tmp_path / "s.csv", spfs=2))["facet"]
    spot = jobs.flux(tmp_path / "measurement.h5", sun_direction=(0, 0, 1))
    assert spot.warnings == ("Facets that were not seen send no light in this prediction: 3.",)


def test_a_curved_facets_focal_length_is_positive_when_concave(tmp_path):
    night = small_night(rows=1, columns=1, facet_focal=30.0)
    shape = replace(night.mirror.shapes[0], curvature=np.diag([1 / 60, 1 / 80]), wave_slopes=np.zeros(2))
    night = replace(night, mirror=replace(night.mirror, shapes=(replace(shape, dimple_heights_m=np.zeros(4)),)))
    measurement = measured(night, tmp_path)
    assert measurement.focal_lengths_m[0] == pytest.approx([30, 40], rel=2e-3)
    assert measurement.slope_std[0] == pytest.approx([0, (1 / 60 - 1 / 80) / np.sqrt(12)], abs=1.5e-5)


@pytest.mark.parametrize("look_v", [2.0, -2.0])
def test_a_wholly_dark_row_does_not_shift_the_numbering(look_v, tmp_path):
    night = small_night(rows=5, columns=2, size=(1.0, 1.4), looks=((0.0, look_v),), pixels=(520, 260))
    measurement = measured(night, tmp_path)
    assert not measurement.seen[[0, 1] if look_v > 0 else [8, 9]].any()
    whole = measurement.coverage > 0.95
    relative = (measurement.canting_normals - night.mirror.canting_normals)[whole, :2]
    assert np.ptp(relative, axis=0).max() < 3e-5


def test_a_missing_row_needs_corners_by_hand(tmp_path):
    night = small_night(missing=(0, 1, 2))
    with pytest.raises(InputError, match=r"only 2 of the 3 rows.*corners_px"):
        measured(night, tmp_path)
    outer = night.mirror.centre_m + corners(night.mirror.design.size_m) @ upright_frame(night.pose_normals[0])[:, :2].T
    with (tmp_path / "capture.toml").open("a") as file:
        file.write(f"corners_px = {(night.camera.project(outer) + 0.8).round().tolist()}\n")
    assert canting_errors(jobs.measure(tmp_path, spfs=96), night)[3:].max() < 1.5e-5


def test_stated_uncertainties_cover_the_errors_of_partly_seen_facets(tmp_path):
    ratios, coverages = [], []
    for seed in range(4):
        night = small_night(seed=seed, looks=((1.6, (-1) ** seed * 1.2),))
        measurement = measured(night, tmp_path / str(seed))
        ratios += list(canting_errors(measurement, night) / measurement.canting_uncertainty)
        coverages += list(measurement.coverage)
    assert np.count_nonzero(np.array(coverages) < 0.9) >= 12
    assert np.mean(np.array(ratios) < 3) >= 0.95
    assert rms(ratios) > 0.25


@pytest.mark.parametrize(
    ("key", "line", "position"),
    [("camera", "position_m", [0.0, 0.5, 7.0]), ("heliostat", "centre_m", [6.0, 55.0, -14.0])],
)
def test_the_surveys_share_is_what_moving_the_surveyed_point_does(key, line, position, capture):
    description = capture / "capture.toml"
    text = description.read_text()
    description.write_text(f"{text}\n[survey]\n{key}_uncertainty_m = 0.2\n")
    stated, changes = jobs.measure(capture, spfs=48), []
    for step in 0.2 * np.eye(3):
        description.write_text(text)
        edit(description, f"{line} = {position}", f"{line} = {(position + step).tolist()}")
        changes.append(angle_between(jobs.measure(capture, spfs=48).canting_normals, stated.canting_normals))
    assert stated.uncertainty_budget["survey"] == pytest.approx(np.linalg.norm(changes, axis=0), rel=0.1, abs=2e-6)
    assert np.all(stated.canting_uncertainty >= stated.uncertainty_budget["survey"])


def test_threads_do_not_change_the_result_and_marching_changes_only_heights(capture):
    one, many = jobs.measure(capture, spfs=48, threads=1), jobs.measure(capture, spfs=48, threads=3)
    marched = jobs.measure(capture, spfs=48, integration="marching")
    assert np.array_equal(one.surfaces.z_m, many.surfaces.z_m)
    assert np.array_equal(one.canting_normals, marched.canting_normals)
    assert 0 < rms(one.surfaces.z_m - marched.surfaces.z_m) < 5e-6
