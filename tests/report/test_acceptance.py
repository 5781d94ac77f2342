import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report.mirrors import ODD, true_measurement
from support import edit, normals_of, read_columns, rms, small_night

from heliofringe import jobs, read_measurement
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.formats.heliostats.limits_keys import LimitsTable
from heliofringe.geometry.frames import unit
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.measurement.capture import Survey
from heliofringe.measurement.pipeline import measure_captures
from heliofringe.measurement.result import Surfaces
from heliofringe.report.measuring.acceptance_sheet import acceptance_page
from heliofringe.studies.acceptance import CRITERIA, acceptance
from heliofringe.studies.shape_uncertainty import curvature_uncertainty, slope_std_uncertainty

GRID = Heliostat("G", Grid(even_centres(3, 1.0), even_centres(3, 1.0)[::-1], np.ones(2)).facets(100.0), 80.0)
CANTED = true_measurement(GRID)
EVERY_LIMIT = {key: [40, 90] if key.endswith("length_m") else 0.9 for key in CRITERIA}


def checks(measurement, **limits):
    limited = replace(measurement, heliostat=replace(measurement.heliostat, limits=limits))
    return {check.key: check for check in acceptance(limited).checks}


def bent(curvatures, design=GRID, **options):
    """Exact paraboloids of these (x, y) curvatures, canted as designed."""
    flat = true_measurement(design, canting=0, slope=0, **options)
    return replace(flat, surfaces=replace(flat.surfaces, slopes=flat.surfaces.facet_xy_m * curvatures))


def test_every_key_has_its_figure_and_those_match_closed_forms():
    assert set(LimitsTable.model_fields) == set(CRITERIA)
    leans = np.zeros((9, 2))
    leans[[0, 8]] = [3e-3, 0], [3e-3, 4e-3]
    mirror = bent([1 / 160, 1 / 200])
    mirror = replace(mirror, canting_normals=mirror.canting_normals + np.pad(leans, ((0, 0), (0, 1))))
    own_x = 1e3 * (1 / 160 - 1 / 200) / np.sqrt(12)
    expected = {
        "canting_rms_mrad": np.sqrt(34 / 9),
        "canting_max_mrad": 5,
        "slope_with_canting_x_mrad": np.sqrt(18 / 9 + own_x**2),
        "slope_with_canting_y_mrad": 4 / 3,
        "slope_without_canting_x_mrad": own_x,
        "slope_without_canting_y_mrad": 0,
        "focal_length_m": 0.5 / (1 / 160 + 4e-3 / 12),  # the lean upwards, one metre below the centre, focuses
        "facet_focal_length_m": 100,
        "facet_focal_length_percent": -20,
        "coverage": 1,
    }
    found = checks(mirror, **EVERY_LIMIT)
    assert {key: check.figure.value for key, check in found.items()} == pytest.approx(expected, rel=2e-3, abs=1e-6)
    assert found["canting_max_mrad"].failing_facets == (1, 9) and found["facet_focal_length_m"].figure.axis == "y"


def test_facets_count_by_their_area_and_against_their_own_design():
    mirror = true_measurement(ODD)
    found, weights = checks(mirror, **EVERY_LIMIT), ODD.areas_m2 / ODD.areas_m2.sum()
    expected = 1e3 * np.sqrt(weights @ mirror.slope_std[:, 0] ** 2)
    assert found["slope_without_canting_x_mrad"].figure.value == pytest.approx(expected)
    assert abs(expected / (1e3 * rms(mirror.slope_std[:, 0])) - 1) > 0.01
    perfect = checks(true_measurement(ODD, canting=0, slope=0), **EVERY_LIMIT | {"facet_focal_length_percent": 5})
    assert perfect["focal_length_m"].figure.value == pytest.approx(50, rel=1e-6)
    assert perfect["facet_focal_length_percent"].result == "pass"


@given(st.floats(-4, 4).filter(lambda margin: abs(abs(margin) - 2) > 0.01))
def test_a_limit_within_two_uncertainties_is_undecided(margin):
    mirror = replace(CANTED, canting_uncertainty=np.full(9, 1e-4))
    (check,) = checks(mirror, canting_max_mrad=1e3 * mirror.canting_error.max() + 0.1 * margin).values()
    assert check.result == ("pass" if margin > 2 else "fail" if margin < -2 else "undecided")


def test_an_unseen_facet_forbids_a_pass_and_a_narrow_fail():
    mirror = true_measurement(GRID, missing=(0, 1, 2))
    value = 1e3 * rms(mirror.canting_error[3:])
    limits = [10 * value, 0.9 * value, 0.7 * value]  # with three perfect facets more, it would be 0.82 of the value
    assert [checks(mirror, canting_rms_mrad=limit)["canting_rms_mrad"].result for limit in limits] == [
        "undecided",
        "undecided",
        "fail",
    ]
    found = checks(mirror, canting_max_mrad=99, coverage=0.6)
    assert (found["canting_max_mrad"].reason, found["coverage"].result) == ("Not every facet was seen.", "pass")


@pytest.mark.parametrize(
    ("curvature", "doubt", "result"), [(-5e-3, 1e-5, "fail"), (0, 1e-5, "fail"), (-1e-4, 2e-3, "undecided")]
)
def test_a_flat_or_convex_facet_fails_only_if_it_cannot_be_concave_enough(curvature, doubt, result):
    (check,) = checks(bent([curvature] * 2, uncertainty=doubt), facet_focal_length_m=[80, 120]).values()
    assert check.result == result


def test_what_cannot_be_judged_is_undecided_and_says_why():
    unknown = checks(replace(CANTED, canting_uncertainty=np.full(9, np.nan)), **EVERY_LIMIT)
    assert {check.reason for key, check in unknown.items() if key != "coverage"} == {
        "The measurement states no uncertainty."
    }
    lone = true_measurement(Heliostat("one", ODD.facets[2:3]))
    found = checks(lone, focal_length_m=[1, 2], facet_focal_length_percent=5, gloss=1)
    assert [check.result for check in found.values()] == ["undecided"] * 3
    assert all(word in check.reason for word, check in zip(("two", "design", "newer"), found.values(), strict=True))


@pytest.mark.parametrize("name", ["f0_night", "f0_single"])
def test_the_uncertainties_cover_the_true_figures_of_rendered_nights(name, data, rendered):
    measured, folder = read_measurement(rendered(name) / "measurement.h5"), data / "rendered" / name / "truth"
    columns, maps = read_columns(folder / "facets.csv"), np.load(folder / "surface_48.npz")
    slopes = np.stack([maps["slope_x"], maps["slope_y"]], axis=-1)
    surfaces = Surfaces(measured.surfaces.outlines, maps["z_m"], slopes, np.ones(maps["z_m"].shape, bool))
    true = replace(measured, canting_normals=normals_of(columns), surfaces=surfaces)
    spread = 1e-3 * np.column_stack([columns["slope_std_x_mrad"], columns["slope_std_y_mrad"]])
    for ratios in (
        (measured.slope_std - spread) / slope_std_uncertainty(measured),
        (0.5 / measured.focal_lengths_m - 0.5 / true.focal_lengths_m) / curvature_uncertainty(measured),
    ):
        assert np.abs(ratios).max() < 3 and 0.1 < rms(ratios) < 1
    limits = {key: limit for key, limit in EVERY_LIMIT.items() if key.startswith(("canting", "slope", "focal"))}
    for check, truth in zip(checks(measured, **limits).values(), checks(true, **limits).values(), strict=True):
        assert check.figure.low < truth.figure.value < check.figure.high


def test_a_lone_facets_focal_length_carries_the_surveys_uncertainty(tmp_path):
    """Its canting is zero whatever the survey, but a camera surveyed a metre too near bends it."""
    write_simulated_capture(tmp_path, small_night(rows=1, columns=1, facet_focal=60.0, pixels=(110, 110)))
    capture = read_capture(tmp_path).capture
    right = next(measure_captures([capture], spfs=48)).measurement
    camera = replace(
        capture.camera, position_m=capture.camera.position_m + unit(capture.centre - capture.camera.position_m)
    )
    wrong = next(measure_captures([replace(capture, camera=camera, survey=Survey(camera_m=1.0))], spfs=48)).measurement
    change = 0.5 / wrong.focal_lengths_m - 0.5 / right.focal_lengths_m
    assert np.abs(change).min() > 2 * curvature_uncertainty(right).max()
    assert np.abs(change) / curvature_uncertainty(wrong) == pytest.approx(1, abs=0.25)


def test_limits_reach_the_summary_the_report_and_the_sheet(capture, cli, tmp_path):
    description, out = capture / "capture.toml", tmp_path / "out"
    with description.open("a") as file:
        file.write("\n[heliostat.limits]\ncanting_rms_mrad = 0.5\ncoverage = 95\nfocal_length_m = [90, 30]\n")
    for wrong, right, message in (("90, 30", "30, 90", "least focal length first"), ("= 95", "= 0.95", "be a share")):
        status, errors = cli("measure", capture, "-o", out)
        assert status == 2 and "limits" in errors and message in errors
        edit(description, wrong, right)
    measurement = jobs.measure(capture, out, spfs=48)
    judged = json.loads((out / "summary.json").read_text())["acceptance"]
    assert [judged["result"], *(check["result"] for check in judged["checks"].values())] == ["fail"] * 2 + ["pass"] * 2
    canting = judged["checks"]["canting_rms_mrad"]
    assert canting["value"] == pytest.approx(1e3 * rms(measurement.canting_error)) and canting["limit"] == 0.5
    assert 0 < canting["uncertainty"] < 0.05 and acceptance(read_measurement(out / "measurement.h5")).result == "fail"
    for name in ("report.html", "acceptance.html"):
        assert f"<td>{canting['value']:.2f}"[:-1] in (out / name).read_text(encoding="utf-8")


def test_the_fullest_sheet_prints_on_one_page(chromium):
    mirror = true_measurement(replace(GRID, id="<b>" + "W" * 200, limits=EVERY_LIMIT), missing=(0,), uncertainty=2e-3)
    record = {"capture": "night " * 40, "taken": "2026-03-01T23:10:05-07:00", "taken_from": "file dates"}
    mirror = replace(mirror, warnings=("A long warning. " * 40,) * 9, provenance={"simulated": True, "record": record})
    page = acceptance_page(mirror, acceptance(mirror))
    assert "<b>WW" not in page and "conformity with no standard" in page
    chromium.open(page)
    for width, height in ((8.27, 11.69), (8.5, 11)):  # A4 and Letter, in inches
        assert len(re.findall(rb"/Type\s*/Page\b", chromium.pdf(paperWidth=width, paperHeight=height))) == 1
