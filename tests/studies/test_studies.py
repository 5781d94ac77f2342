import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from export.designs import DESIGN_SUN

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.report.studies.study_verdicts import sensitivity_verdict
from heliofringe.studies.sensitivity import AS_MEASURED, DESIGN, Change
from heliofringe.studies.variants import design_focal_length_m, refocused, with_slope_errors

ON_AXIS = (-6.0, -55.0, 14.0)
QUICK = FluxSettings(rays=100_000, cell_m=0.1)


def rippled(measurement, waves):
    """Slopes of 3 mrad in this many waves across each facet."""
    surfaces = measurement.surfaces
    slopes = 3e-3 * np.sin(2 * np.pi * waves * surfaces.facet_xy_m / measurement.heliostat.facet_sizes_m[0])
    return replace(measurement, surfaces=replace(surfaces, slopes=slopes))


def test_finer_ripples_need_more_samples(invented):
    flat, settings = invented(1, 1, slope=0, spfs=96), replace(QUICK, rays=500_000)
    needed = [
        jobs.study_spfs(each, sun_direction=ON_AXIS, densities=(1, 6, 24, 48), settings=settings, threads=1)
        for each in (flat, rippled(flat, 1), rippled(flat, 12))
    ]
    assert [study.converged_spfs for study in needed] == [1, 24, 96]
    assert "cannot show that it is enough" in needed[2].warnings[-1]


def test_the_floor_is_no_more_than_counting_noise(invented):
    study = jobs.study_spfs(invented(), sun_direction=ON_AXIS, densities=(1,), settings=QUICK)
    floor, watts_per_ray = study.hours[0].floor, 7200 / QUICK.rays
    at_the_peak = np.sqrt(2 * floor.peak_w_m2 * watts_per_ray) / QUICK.cell_m
    assert 0.1 * at_the_peak < floor.rms_from_finest_w_m2 < at_the_peak
    assert study.hours[0].trials["mean"][-1].intercepts == pytest.approx([0.95, 0.95, 0.68, 0.68])
    assert "Use more rays" in study.warnings[0]


def test_the_spfs_command_adds_hours_of_daylight(invented, cli, tmp_path):
    write_measurement(tmp_path / "m.h5", invented(missing=(0,)))
    options = ("--time", "2026-03-21T08:00Z", "--rays", 20_000, "--cell-m", 0.1, "--density", 3, "--density", 500)
    assert cli("study", "spfs", tmp_path / "m.h5", "-o", tmp_path, *options)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [hour["time"][11:16] for hour in summary["hours"]] == ["08:00", "11:00", "14:00"]
    assert summary["densities"] == [3, 12]
    assert summary["converged_spfs"] == max(hour["converged_spfs_by_sampling"]["mean"] for hour in summary["hours"])
    rows = list(csv.DictReader((tmp_path / "spfs.csv").read_text().splitlines()))
    assert [row["sampling"] for row in rows] == 3 * ["mean", "mean", "point", "point", "floor"]
    assert "Monte Carlo floor" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("errors", "guilty"), [({"slope": 0}, "canting_w"), ({"canting": 0, "slope": 2e-3}, "shape_w")]
)
def test_the_loss_goes_to_the_only_kind_of_error(invented, errors, guilty):
    heliostat = invented(design={"facet_focal_length_m": 57.0}, **errors)
    study = jobs.study_sensitivity(heliostat, sun_direction=ON_AXIS, scales=[1], settings=QUICK, threads=1)
    assert study.outcomes[DESIGN].intercept == pytest.approx(0.9, abs=0.005)
    assert study.loss.total_w > 500
    assert getattr(study.loss, guilty) == pytest.approx(study.loss.total_w, rel=0.01)
    assert "100% " in sensitivity_verdict(study)[0] or "All of" in sensitivity_verdict(study)[0]


def test_spots_widen_as_the_errors_and_the_distance_say(invented):
    # Facets that focus, square on to the target: the spot's variance is the sun's plus four times the errors'.
    heliostat = invented(slope=1e-3, design={"facet_focal_length_m": 57.0})
    heliostat = replace(
        heliostat, target=replace(heliostat.target, normal=-np.array(ON_AXIS) / np.linalg.norm(ON_AXIS))
    )
    study = jobs.study_sensitivity(heliostat, sun_direction=ON_AXIS, scales=[2], settings=QUICK, threads=1)
    slope = np.sum(heliostat.slope_std**2, axis=1).mean()
    canting = (heliostat.canting_normals - heliostat.heliostat.design_normals).var(axis=0).sum()
    for change in (DESIGN, AS_MEASURED, Change(slope=2), Change(canting=2), Change(canting=0)):
        angles = 4.65e-3**2 / 2 + 4 * (change.slope**2 * slope + change.canting**2 * canting)
        width = np.hypot(*study.outcomes[change].flux.rms_width_uv_m)
        assert width == pytest.approx(np.linalg.norm(ON_AXIS) * np.sqrt(angles), rel=0.03)
    # At twice their focal length the facets are as wide again as they are: (1 m² + 0.64 m²) / 12.
    far = study.outcomes[Change(slope=0, focal_length=2, range=2)].flux.rms_width_uv_m
    assert far @ far == pytest.approx(
        4 * np.dot(ON_AXIS, ON_AXIS) * (4.65e-3**2 / 2 + 4 * canting) + 1.64 / 12, rel=0.03
    )


def test_errors_count_from_a_listed_design(mixed):
    perfect = mixed(canting=0, slope=0)
    study = jobs.study_sensitivity(perfect, sun_direction=DESIGN_SUN, scales=[4], settings=QUICK, threads=1)
    assert study.warnings == () and study.loss.total_w == pytest.approx(0, abs=0.5)
    assert study.outcomes[Change(canting=4)].power_w == pytest.approx(study.outcomes[AS_MEASURED].power_w, rel=1e-4)
    assert study.outcomes[DESIGN].intercept == pytest.approx(0.9, abs=0.005)
    assert study.outcomes[Change(focal_length=2)].intercept < 0.6
    distance = np.linalg.norm(ON_AXIS)
    assert design_focal_length_m(refocused(perfect.heliostat, 2)) == pytest.approx(2 * distance, rel=0.03)


def test_facets_without_their_slope_errors_have_their_own_focal_lengths_and_keep_their_canting(mixed):
    smooth = with_slope_errors(mixed(), 0)
    assert 1 / smooth.focal_lengths_m[:, 0] == pytest.approx([1 / 50, 1 / 70, 0, 1 / 60, 1 / 40], abs=1e-9)
    assert np.abs(smooth.surfaces.mean(smooth.surfaces.slopes)).max() < 5e-6


def test_the_sensitivity_command_needs_no_site(invented, cli, tmp_path):
    write_measurement(tmp_path / "m.h5", invented(2, 2, missing=(3,), site=None, design={"focal_length_m": None}))
    command = ("study", "sensitivity", tmp_path / "m.h5", "-o", tmp_path, "--rays", 10_000, "--scale", 1)
    assert cli(*command, "--time", "2026-03-21T12:00Z")[0] == 2
    status, message = cli(*command, "--sun-direction", 0, -1, 1, "--receiver-width-m", 2.5, "--cell-m", 0.2)
    assert (status, "no focal length" in message) == (0, True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["loss"]["total_w"] == pytest.approx(summary["design_power_w"] - summary["power_w"])
    assert len((tmp_path / "sensitivity.csv").read_text().splitlines()) == 1 + len(summary["cases"])


@pytest.mark.parametrize(
    ("job", "options", "words"),
    [
        ("study_spfs", {"sun_direction": None}, "either a time"),
        ("study_spfs", {"densities": [0]}, "densities"),
        ("study_spfs", {"settings": FluxSettings(cell_m=-1)}, "cell size"),
        ("study_sensitivity", {"scales": [-1]}, "scales"),
        ("study_sensitivity", {"focal_factor": np.nan}, "focal factor"),
    ],
)
def test_bad_options_are_refused(invented, job, options, words):
    with pytest.raises(InputError, match=words):
        getattr(jobs, job)(invented(spfs=1), **{"sun_direction": ON_AXIS, **options})
