"""Troubled captures from another renderer, as they are and with further troubles laid over their frames."""

import json

import numpy as np
import pytest
from scipy import ndimage
from site_data import changed, copied, held_to_its_truth
from support import edit, rms

from heliofringe import InputError, jobs, read_measurement
from heliofringe.geometry.frames import angle_between

CANTING_MRAD = {"wind": 0.025, "tower": 0.025, "far": 0.03, "crowd": 0.05, "drift": 0.04}
REACHED_MRAD = {"wind": 0.007, "tower": 0.007, "far": 0.009, "crowd": 0.038, "drift": 0.015}  # as the docs claim


def shaken(frame, random):
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(frame), random.normal(0, 2, 2))).real


def banded(frame, random):
    return frame * (1 + 0.02 * np.sin(np.arange(len(frame))[:, None] / 9 + random.uniform(0, 2 * np.pi)))


@pytest.mark.parametrize("name", CANTING_MRAD)
def test_the_troubled_nights(name, data, tmp_path):
    measurement = jobs.measure(data / "nights" / name, tmp_path, report=False)
    held_to_its_truth(measurement, data / "nights" / name / "truth" / "facets.csv", REACHED_MRAD[name])
    summary = json.loads((tmp_path / "summary.json").read_text())
    sway_mrad = {"wind": 0.6, "far": 0.12, "crowd": 0.1}.get(name, 0.0)
    # Each pose shows six independent turns, so their RMS scatters about that of the night.
    assert summary["sway_mrad"] == pytest.approx(sway_mrad, rel=2.5 / np.sqrt(12 * len(summary["poses"])))
    assert summary["shake_px"] == pytest.approx(0.6 * (name == "wind"), abs=0.12)
    assert summary["other_heliostats"] == (name == "crowd")
    assert ["projector has moved" in warning for warning in summary["warnings"]] == [True] * (name == "drift")
    assert read_measurement(tmp_path / "measurement.h5").night["sway_mrad"] == [
        p["sway_mrad"] for p in summary["poses"]
    ]


@pytest.mark.parametrize(("name", "change"), [("tower", shaken), ("far", shaken), ("tower", banded), ("wind", banded)])
def test_further_shake_and_rolling_bands(name, change, data, tmp_path):
    folder = copied(data, name, tmp_path)
    changed(folder, change, "*/*.tif" if change is banded else "pose*/*.tif")
    measurement = jobs.measure(folder, spfs=96)
    held_to_its_truth(measurement, folder / "truth" / "facets.csv", CANTING_MRAD[name])
    assert measurement.warnings == ()
    if change is shaken:
        assert rms(measurement.night["shake_px"]) == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize(("first", "second"), [("x1_0", "x1_2"), ("y1_1", "y1_2"), ("y0_2", "y0_3"), ("x1_3", "y1_3")])
def test_swapped_frames_are_not_taken_for_wind(first, second, data, tmp_path):
    folder = copied(data, "wind", tmp_path)
    one, other, spare = (folder / "pose2" / f"{name}.tif" for name in (first, second, "spare"))
    one.rename(spare), other.rename(one), spare.rename(other)
    try:
        measurement = jobs.measure(folder, spfs=48)
    except InputError as error:
        assert "out of order" in error.cause and "pose2" in str(error.file)
    else:
        held_to_its_truth(measurement, folder / "truth" / "facets.csv", CANTING_MRAD["wind"])
        assert any("out of order" in warning for warning in measurement.warnings)
        assert measurement.night["sway_mrad"][1] == pytest.approx(0.6, rel=0.25)


def one_of_the_row(data, tmp_path, number):
    folder = copied(data, "row", tmp_path)
    head, *heliostats = (folder / "capture.toml").read_text().split("[[heliostats]]")
    tail = heliostats[-1][heliostats[-1].index("[camera]") :]
    (folder / "capture.toml").write_text(f"{head}[heliostat]{heliostats[number].replace(tail, '')}{tail}")
    return folder


@pytest.mark.parametrize(("number", "name"), list(enumerate(["site_row", "site_row2", "site_row3"])))
def test_a_calibrated_lens_tells_whole_neighbours_apart_by_their_range(number, name, data, tmp_path):
    folder = one_of_the_row(data, tmp_path, number)
    measurement = jobs.measure(folder, spfs=96)
    held_to_its_truth(measurement, folder / "truth" / name / "facets.csv", 0.025)
    assert measurement.night["other_heliostats"] == 2


def test_without_it_they_fit_equally_and_corners_decide(data, tmp_path):
    folder = one_of_the_row(data, tmp_path, 0)
    edit(folder / "capture.toml", "focal_px", "# focal_px")
    with pytest.raises(InputError, match=r"3 heliostats .* equally well.*corners_px"):
        jobs.measure(folder)
    with (folder / "capture.toml").open("a") as file:
        file.write("corners_px = [[572, 82], [916, 77], [920, 419], [577, 424]]\n")
    held_to_its_truth(jobs.measure(folder, spfs=96), folder / "truth" / "site_row" / "facets.csv", 0.025)


@pytest.mark.parametrize(("display", "share"), [("corner", "97%"), ("quarter", "70%")])
def test_an_extrapolated_screen_map_is_named_and_its_error_covered(display, share, data, tmp_path):
    def measured(name, file):
        sofast = data / "sofast"
        files = {"camera": "camera_sofast_downsampled.h5", "orientation": "spatial_orientation.h5"}
        files |= {"facet": "Facet_lab_6x4.json", "ensemble": "Ensemble_lab_6x4.json"}
        files = {key: sofast / each for key, each in files.items()}
        capture = jobs.import_sofast(sofast / "measurement_ensemble.h5", tmp_path / name, display=file, **files)
        return jobs.measure(capture, spfs=48)

    whole = measured("whole", data / "sofast" / "display_distorted_2d.h5")
    part = measured("part", data / "faults" / "photos" / "screen_extrapolated" / f"display_{display}.h5")
    assert not any("extrapolated" in warning for warning in whole.warnings)
    assert any("extrapolated" in warning and warning.startswith(share[0]) for warning in part.warnings)
    assert np.all(angle_between(part.canting_normals, whole.canting_normals) < 3 * part.uncertainty_budget["screen"])
