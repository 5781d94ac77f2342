"""Flags that no other test gives, each with its effect; and a guard that every flag is in some test."""

import json
import re

import numpy as np
import pytest
import tifffile
from support import ROOT, SAMPLE, read_columns, rms
from typer.main import get_command

from heliofringe import __version__, read_measurement
from heliofringe.cli import app, main

NOON = "--time", "2026-03-20T12:30-07:00"
BUILT_BY_NAME = {"--camera", "--display", "--response"}  # in imports/test_sofast_import.py, from the job's arguments


def flags(command):
    for each in command.params:
        if each.param_type_name == "option" and "-o" not in each.opts:
            yield each.opts + each.secondary_opts
    for child in getattr(command, "commands", {}).values():
        yield from flags(child)


def test_every_flag_is_given_by_some_test():
    words = {
        word
        for path in (ROOT / "tests").rglob("test_*.py")
        if path.name != "test_released_api.py"
        for word in re.findall(r"--[a-z][a-z0-9-]+", path.read_text(encoding="utf-8"))
    }
    assert sorted({names[0] for names in flags(get_command(app)) if not (words | BUILT_BY_NAME) & set(names)}) == []


@pytest.fixture
def summary(cli, tmp_path):
    def run(*arguments):
        status, message = cli(*arguments, "--no-report", "-o", tmp_path / "out")
        assert status == 0, message
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    return run


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("cpc --exit-half-width-m 1 --entry-half-width-m 2", {"acceptance_deg": 30, "length_m": 3 * 3**0.5}),
        ("cpc --length-m 5.196152 --focal-length-m 1.5", {"exit_half_width_m": 1, "concentration_3d": 4}),
        ("cpc --acceptance-deg 30 --exit-half-width-m 1 --truncated-height-m 1.5", {"entry_half_width_m": 1.59808}),
        ("tube --focal-length-m 2 --rim-angle-deg 90", {"diameter_m": 8 * 4.65e-3}),
        ("limits --half-angle-mrad 523.599", {"concentration_2d": 2, "concentration_3d": 4}),
        ("temperature --concentration 46248", {"temperature_k": 5762}),
        (
            "temperature --concentration 46248 --efficiency 0.75 --transmittance 0.125 --selectivity 2",
            {"temperature_k": 2881},
        ),
        ("errors --sun-mrad 1 --slope-mrad 2 --specularity-mrad 4 --tracking-mrad 4", {"beam_mrad": 7}),
    ],
)
def test_design_formulas(capsys, line, expected):
    with pytest.raises(SystemExit):
        main(["design", *line.split()])
    shown = {name: float(value) for name, value in re.findall(r"(\w+) = (\S+)", capsys.readouterr().out)}
    assert {name: shown[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_the_suns_width_and_the_specularity_add_to_the_spots_variance(summary, sample_file):
    def variance(*options):
        widths = summary("flux", sample_file, *NOON, "--rays", 10**6, "--sun", "gaussian", *options)["rms_width_uv_m"]
        return widths[0] ** 2

    narrow = variance("--sun-width-mrad", 1)
    wider, rough = variance("--sun-width-mrad", 10**0.5), variance("--sun-width-mrad", 1, "--specularity-mrad", 3)
    range_m = np.linalg.norm(read_measurement(sample_file).centre_m)
    assert [wider - narrow, rough - narrow] == pytest.approx([(3e-3 * range_m) ** 2] * 2, rel=0.06)


def test_facet_shadows_take_a_little_power(summary, sample_file):
    low_sun = "flux", sample_file, "--sun-direction", 1, 0, 0.1, "--rays", 10**6
    plain, shadowed = summary(*low_sun), summary(*low_sun, "--facet-shadows")
    assert plain["losses_w"]["shading"] == plain["losses_w"]["blocking"] == 0
    assert 0 < shadowed["losses_w"]["shading"] + shadowed["losses_w"]["blocking"] < 0.02 * plain["power_w"]


def test_sampling_at_points_keeps_the_slopes_that_means_smooth_away(cli, sample_file, tmp_path):
    spreads = []
    for sampling in ("mean", "point"):
        options = "--format", "csv", "--spfs", 2, "--sampling", sampling
        assert cli("export", sample_file, *options, "-o", tmp_path / "cells.csv")[0] == 0
        slopes = read_columns(tmp_path / "cells.csv")["slope_x"]
        surfaces = read_measurement(sample_file).resampled(2, sampling=sampling)
        assert slopes == pytest.approx(surfaces.slopes[..., 0].ravel(), abs=1e-7)
        spreads.append(rms(slopes))
    assert spreads[0] < spreads[1]


def test_an_export_is_canted_as_measured_or_as_designed(cli, summary, sample_file, tmp_path):
    widths, measurement = [], read_measurement(sample_file)
    on_axis = "--sun-direction", *-measurement.centre_m  # so that the design has no astigmatism
    for canting in ("measured", "design"):
        options = "--format", "soltrace", "--spfs", 12, "--canting", canting, *on_axis
        assert cli("export", sample_file, *options, "-o", tmp_path / canting)[0] == 0
        (project,) = (tmp_path / canting).glob("*.stinput")
        widths.append(np.hypot(*summary("trace", project, "--rays", 200_000)["rms_width_uv_m"]))
    leans = measurement.canting_normals - measurement.heliostat.design_normals
    canting_m = 2 * np.sqrt(leans.var(axis=0).sum()) * np.linalg.norm(measurement.centre_m)
    assert widths[0] ** 2 - widths[1] ** 2 == pytest.approx(canting_m**2, rel=0.2)


def test_marching_gives_other_heights_of_the_same_slopes(summary, capture, tmp_path):
    surfaces = []
    for way in ("least-squares", "marching"):
        summary("measure", capture, "--spfs", 48, "--integration", way)
        surfaces.append(read_measurement(tmp_path / "out" / "measurement.h5").surfaces)
    assert np.array_equal(surfaces[0].slopes, surfaces[1].slopes)
    assert 0 < rms(surfaces[0].z_m - surfaces[1].z_m) < 0.2 * rms(surfaces[0].z_m)


def test_small_corrections_are_left_out_of_a_work_order(summary, sample_file):
    adjusted = summary("recant", sample_file, "--rays", 50_000, "--least-mrad", 4)["facets_to_adjust"]
    large = np.flatnonzero(read_measurement(sample_file).canting_error > 4e-3) + 1
    assert sorted(adjusted) == large.tolist() and 0 < len(large) < 10


def test_a_scenes_numbers_and_cells_are_set(summary, tmp_path):
    options = "--cells", 30, 20, "--set", "mirror.reflectivity=0.48", "--rays", 500_000
    power_w = summary("trace", SAMPLE / "scenes" / "dish.toml", "--set", "receiver.diameter_m=0.5", *options)["power_w"]
    assert power_w == pytest.approx(480 * np.pi, rel=0.02)
    assert tifffile.imread(tmp_path / "out" / "flux.tif").shape == (20, 30)


def test_the_other_focal_distance_is_the_one_asked_for(summary, sample_file, tmp_path):
    summary("study", "sensitivity", sample_file, *NOON, "--rays", 20_000, "--scale", 1, "--focal-factor", 3.5)
    assert "3.5" in (tmp_path / "out" / "sensitivity.csv").read_text().replace("\n", ",").split(",")


@pytest.fixture
def field(summary, sample_file, tmp_path):
    (tmp_path / "two.csv").write_text("id,east_m,north_m,up_m\nA,0,50,-16\nB,0,70,-16\n")
    usual = "--borrow", sample_file, "--sun-direction", 0, -50, 16, "--rays", 300_000, "--slope-scale", 1
    return lambda *options: summary("study", "field", tmp_path / "two.csv", *usual, *options)


def test_a_fields_air_tower_and_canting(field):
    plain = field()
    assert field("--attenuation-per-km", 2)["power_w"] / plain["power_w"] == pytest.approx(np.exp(-0.124), abs=0.003)
    assert field("--tower-width-m", 8)["power_w"] < 0.5 * plain["power_w"]
    variances = [np.sum(np.square(field("--canting-scale", scale)["rms_width_uv_m"])) for scale in (0, 1, 2)]
    assert (variances[2] - variances[0]) / (variances[1] - variances[0]) == pytest.approx(4, rel=0.3)


def test_a_fields_receiver_is_turned_and_sized(field, tmp_path):
    plain = field("--receiver-size-m", 12, 5)
    assert tifffile.imread(tmp_path / "out" / "flux.tif").shape == (100, 240)
    turned = field("--receiver-size-m", 12, 5, "--receiver-normal", 1, 1, 0)
    assert turned["rms_width_uv_m"][0] / plain["rms_width_uv_m"][0] == pytest.approx(2**0.5, rel=0.02)


def test_a_seed_repeats_a_trace_and_another_changes_it(summary, sample_file):
    one, same, other = (summary("flux", sample_file, *NOON, "--rays", 300_000, "--seed", seed) for seed in (1, 1, 2))
    assert one["centroid_m"] == same["centroid_m"] != other["centroid_m"]


def test_the_version_is_shown(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert __version__ in capsys.readouterr().out
