"""version1/ holds a small simulated file of each stored format. Later releases must open them unedited."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import edit, normals_of, read_columns

from heliofringe import InputError, jobs, read_measurement
from heliofringe.formats.calibration.calibration_results import read_lens
from heliofringe.formats.calibration.screen_photos_toml import read_screen_photos
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.formats.heliostats.layout_csv import read_layout
from heliofringe.formats.results.batch_files import read_receipt
from heliofringe.formats.rig.rig_toml import read_profile
from heliofringe.formats.rig.unfinished_json import read_unfinished
from heliofringe.formats.spots.spots_toml import read_spots

OLD = Path(__file__).with_name("version1")


def test_a_measurement_opens_whole():
    old, facets = read_measurement(OLD / "measurement.h5"), read_columns(OLD / "facets.csv")
    design, mount = old.heliostat, old.heliostat.mount
    assert (design.id, design.focal_length_m, design.facet_size_m.tolist()) == ("H1", 57, [1.0, 0.9])
    assert (mount.kind, mount.axis_azimuth_deg, mount.pivot_offset_m) == ("tilt-roll", 90, 0.2)
    assert (design.screws.positions_m[2].tolist(), design.screws.pitch_m) == ([0, -0.3], 0.0015)
    assert (old.site.latitude_deg, old.centre_m.tolist(), old.target.size_m.tolist()) == (29, [6, 55, -14], [6.5, 5.5])
    assert old.targets["low"].centre_m.tolist() == [0, 0, -5]
    assert old.canting_normals == pytest.approx(normals_of(facets), abs=1e-9)
    assert 1e3 * old.canting_uncertainty == pytest.approx(facets["canting_uncertainty_mrad"], abs=1e-4)
    assert np.linalg.norm(list(old.uncertainty_budget.values()), axis=0) == pytest.approx(old.canting_uncertainty)
    assert old.surfaces.z_m[0, 0, 0] == pytest.approx(-2.496956e-4)
    assert old.surfaces.slopes[0, 0, 0] == pytest.approx([9.3503e-4, -1.06166e-3], abs=1e-8)
    assert old.surfaces.measured.all() and old.pose_normals.shape == (1, 3)
    assert old.simulated and len(old.provenance["input_sha256"]) == 17


def test_a_recorded_capture_gives_its_true_canting():
    truth = normals_of(read_columns(OLD / "capture" / "truth" / "facets.csv"))
    assert jobs.measure(OLD / "capture", spfs=48).canting_normals == pytest.approx(truth, abs=5e-5)


def test_exported_cells_and_canting_come_back():
    back = jobs.import_points(OLD / "surfaces.csv", heliostat=OLD / "capture/capture.toml", canting=OLD / "facets.csv")
    old = read_measurement(OLD / "measurement.h5")
    assert back.canting_normals == pytest.approx(old.canting_normals, abs=1e-8)
    assert back.resampled(6).slopes == pytest.approx(old.surfaces.slopes, abs=1e-7)


def test_a_rig_its_plan_and_its_calibrations(tmp_path):
    (pose,) = jobs.plan_night(OLD / "rig.toml", OLD / "plan.toml")
    assert (pose["azimuth_deg"], pose["elevation_deg"]) == pytest.approx((186.254, 17.579), abs=0.2)
    response = read_profile(OLD / "rig.toml").response()
    assert response.light == pytest.approx((response.levels / 255) ** 2.2, abs=1e-8)
    lens = read_lens(OLD / "lens.toml")
    assert (lens.lens.focal_px.tolist(), lens.size_px.tolist()) == ([1099.5187, 1097.5225], [800, 600])

    copy = shutil.copytree(OLD, tmp_path / "old") / "capture" / "capture.toml"
    edit(copy, "position_m = [0, 0.5, 7]\n", "")
    edit(copy, "format = 1", 'format = 1\ncalibrations = ["../position.toml"]')
    assert read_capture(copy).capture.camera.position_m.tolist() == [0.37796, 0.50319, 31.99707]


def test_descriptions_of_photos():
    (spot,), screen = read_spots(OLD / "spots.toml"), read_screen_photos(OLD)
    assert spot.taken.isoformat() == "2026-03-20T12:30:00-07:00" and spot.background == OLD / "spot1/background.tif"
    assert screen.recording.read(1, 1).shape == (4, 96, 96) and screen.size_m.tolist() == [6.5, 5.5]


def test_a_scene():
    assert jobs.trace(OLD / "scene.toml", rays=100_000).power_w == pytest.approx(1000 * 1.5 * 3, rel=0.002)


def test_records_of_work_done(tmp_path):
    assert read_unfinished(OLD / "interrupted").takes == ["pose1_take1"]
    assert read_receipt(OLD).entry.recoverable_w == pytest.approx(83.130283)
    assert read_layout(OLD / "heliostats.csv").centres_m.tolist() == [[6, 55, -14]]
    shutil.copy(OLD / "export.json", tmp_path)
    with pytest.raises(InputError, match="holds an export for tonatiuh"):
        jobs.export(OLD / "measurement.h5", tmp_path, format="tonatiuh++")
