"""Troubles that the reference data lacks. All are simulated by our own rig."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from night_scores import score
from random_nights import random_night
from support import edit, normals_of, read_columns, rms

from heliofringe import InputError, jobs
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.simulation.layout import night_at
from heliofringe.simulation.troubles import Troubles


def night(range_m=60.0, seed=1, rows=3, columns=3, looks=None, changes=None, **troubles):
    design = Heliostat(
        "T", Grid(even_centres(columns, 1.22), even_centres(rows, 1.22)[::-1], np.full(2, 1.2)).facets(), range_m
    )
    made = night_at(design, range_m, seed=seed, troubles=Troubles(**troubles), facet_px=64, slope_std=8e-4)
    made = replace(made, projector=replace(made.projector, gamma=2.2, flicker=0.005), **(changes or {}))
    return made if looks is None else replace(made, looks_m=np.array(looks))


def measured(made, folder):
    write_simulated_capture(folder, made)
    return jobs.measure(folder, spfs=48)


def check(measurement, made, canting_mrad):
    errors, well_seen = (
        angle_between(measurement.canting_normals, made.mirror.canting_normals),
        measurement.coverage > 0.9,
    )
    seen = measurement.seen
    print(f"{1e3 * rms(errors[well_seen]):.4f} mrad; {np.nanmax(errors / measurement.canting_uncertainty):.1f} σ")
    assert well_seen.mean() > 0.5
    assert 1e3 * rms(errors[well_seen]) < canting_mrad
    assert np.all(errors[seen] < 3 * measurement.canting_uncertainty[seen])


EDGES = ((2.4, 1.8), (-2.4, -1.8))
NIGHTS = {
    "the strongest wind": (0.025, {"sway_mrad": 1.0, "shake_px": 2.0, "hot_pixels": 30}),
    "wind, in two poses and six steps": (
        0.025,
        {"sway_mrad": 1.0, "shake_px": 2.0, "looks": EDGES, "changes": {"fringes": Fringes(6, ((0.9, 8.0),) * 2)}},
    ),
    "wind, with fringes that repeat": (
        0.05,
        {"sway_mrad": 0.6, "shake_px": 1.0, "changes": {"fringes": Fringes(4, ((1.45,),) * 2), "screen_photos": False}},
    ),
    "wind on one facet": (0.025, {"sway_mrad": 0.5, "shake_px": 1.5, "rows": 1, "columns": 1}),
    "a worn target on a lit tower": (
        0.025,
        {
            "lit_tower": True,
            "worn_target": True,
            "relief_m": 0.008,
            "blinking_lamp": True,
            "bands": 0.02,
            "looks": EDGES,
        },
    ),
    "a crowd, without a calibrated lens": (
        0.05,
        {"neighbours": 3, "row_in_front": 0.12, "dew": 0.08, "clamps": True, "changes": {"calibrated": False}},
    ),
    "450 m": (0.03, {"range_m": 450.0, "sway_mrad": 0.08, "shake_px": 0.5}),
    "all together": (
        0.05,
        {"sway_mrad": 0.5, "shake_px": 1.0, "lit_tower": True, "worn_target": True, "neighbours": 1, "looks": EDGES},
    ),
}


@pytest.mark.parametrize("kind", NIGHTS)
def test_the_truth_is_recovered_without_a_warning(kind, tmp_path):
    canting_mrad, settings = NIGHTS[kind]
    made = night(**settings)
    measurement = measured(made, tmp_path)
    check(measurement, made, canting_mrad)
    assert measurement.warnings == ()
    assert rms(1e3 * (measurement.slope_std - made.mirror.slope_std)[measurement.coverage > 0.9]) < 0.04


def test_the_reported_sway_and_shake_are_the_simulated_ones(tmp_path):
    made = night(sway_mrad=0.5, shake_px=1.0, changes={"fringes": Fringes(8, ((0.9, 8.0),) * 2)})
    found, moments = measured(made, tmp_path).night, made.moments("pose1")
    # The fringes along x show the turn about the upright axis, and those along y the other.
    shown = [np.std([moments[axis, 1, step].turns[0][1 - axis] for step in range(8)], ddof=1) for axis in range(2)]
    assert found["sway_mrad"][0] == pytest.approx(1e3 * rms(shown), rel=0.06)
    assert found["shake_px"][0] == pytest.approx(
        np.std([each.shift_px for each in moments.values()], axis=0).mean(), rel=0.05
    )


@pytest.mark.parametrize("seed", range(3))
def test_facets_out_of_place_widen_the_uncertainty(seed, tmp_path):
    made = night(range_m=40.0, seed=seed, columns=5, facet_offset_m=0.006, dished=True)
    measurement = measured(made, tmp_path)
    check(measurement, made, 0.15)
    assert 0.004 < measurement.night["facet_offset_rms_m"] < 0.03


@pytest.mark.parametrize("step_m", [0.01, 0.04])
def test_rows_that_stand_out_of_the_plane(step_m, tmp_path, monkeypatch):
    made = night(columns=5, changes={"screen_photos": False})
    stepped = made.mirror.design.facet_centres_m + np.repeat([step_m, 0, step_m], 5)[:, None] * [0, 0, 1]
    monkeypatch.setitem(made.mirror.design.__dict__, "facet_centres_m", stepped)
    check(measured(made, tmp_path), made, 0.04)


def test_a_lit_heliostat_in_front_is_not_taken_for_the_mirror(tmp_path):
    made = night(columns=5)
    write_simulated_capture(tmp_path, made)
    for key, front in night(columns=5, seed=2).render()["pose1"].items():
        path = tmp_path / "pose1" / f"{'xy'[key[0]]}{key[1]}_{key[2]}.tif"
        frame, top = tifffile.imread(path), len(front) - 75
        frame[top:, 100:] = front[40:115, 10:-90]
        tifffile.imwrite(path, frame)
    measurement = jobs.measure(tmp_path, spfs=48)
    check(measurement, made, 0.02)
    assert measurement.coverage[11:].max() < 0.5


def test_a_row_that_is_wholly_hidden_is_the_lowest(tmp_path):
    made = night(rows=5, row_in_front=0.3)
    measurement = measured(made, tmp_path)
    assert not measurement.seen[12:].any()
    check(measurement, made, 0.025)


def test_a_twin_is_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match=r"2 heliostats .* equally well.*corners_px"):
        measured(night(twin=True), tmp_path)


@pytest.mark.parametrize(
    ("looks", "corrected"), [(EDGES, True), (((0.0, 0.0),), False)], ids=["edges in two poses", "one pose, no edges"]
)
def test_a_moved_projector_is_named(looks, corrected, tmp_path):
    made = night(looks=looks, projector_drift=0.03)
    measurement = measured(made, tmp_path)
    (warning,) = measurement.warnings
    assert "projector has moved" in warning
    check(measurement, made, 0.04 if corrected else 1.0)
    assert corrected or "only in part" in warning


def test_a_heliostat_that_stands_askew_is_no_moved_projector(tmp_path):
    made = night(changes={"screen_photos": False})
    write_simulated_capture(tmp_path, made)
    turned = made.projector.image_corners_m @ np.array([[1, 0.003], [-0.003, 1]])
    tables = tomllib.loads((tmp_path / "capture.toml").read_text())
    (tmp_path / "capture.toml").write_text(dump_toml(tables | {"screen": {"image_corners_m": turned.tolist()}}))
    assert jobs.measure(tmp_path, spfs=48).warnings == ()


def test_a_level_that_was_dropped_does_not_set_the_uncertainty(tmp_path):
    two, three = (
        measured(night(changes={"fringes": Fringes(4, (periods, periods)), "screen_photos": False}), tmp_path / name)
        for name, periods in (("two", (0.9, 4.0)), ("three", (0.9, 4.0, 4096.0)))
    )
    assert any("too fine" in warning for warning in three.warnings)
    # The dropped level's period is a thousand times shorter. The fit has fewer pixels for each of three levels.
    assert 0.8 < rms(three.uncertainty_budget["phase"]) / rms(two.uncertainty_budget["phase"]) < 2.5


def test_the_lenss_share_is_what_changing_the_lens_does(tmp_path):
    made, error = night(columns=5, changes={"screen_photos": False}), 0.3
    exact = measured(made, tmp_path)
    tables = tomllib.loads((tmp_path / "capture.toml").read_text())
    lens = {key: tables["camera"].pop(key) for key in ("focal_px", "principal_px", "distortion")}
    quality = {"distortion_uncertainty": [error, 0, 0, 0, 0], "correlations": np.eye(9).tolist()}
    (tmp_path / "capture.toml").write_text(dump_toml(tables | {"calibrations": ["lens.toml"]}))
    (tmp_path / "lens.toml").write_text(dump_toml({"format": 1, "camera": lens, "quality": quality}))
    stated = jobs.measure(tmp_path, spfs=48).uncertainty_budget["lens"]
    edit(tmp_path / "lens.toml", "distortion = [-0.0,", f"distortion = [{error},")
    changes = angle_between(jobs.measure(tmp_path, spfs=48).canting_normals, exact.canting_normals)
    assert not exact.uncertainty_budget["lens"].any()
    assert rms(stated) == pytest.approx(rms(changes), rel=0.35)


def test_a_windy_rehearsal_is_recorded_and_measured(cli, tmp_path):
    troubles = ["--sway-mrad", 0.6, "--shake-px", 1, "--trouble", "lit-tower", "--trouble", "neighbours"]
    assert cli("capture", "--simulate", *troubles, "-o", tmp_path / "night") == (0, "")
    assert cli("measure", tmp_path / "night", "--spfs", 48, "-o", tmp_path / "out") == (0, "")
    facets, truth = (read_columns(tmp_path / name / "facets.csv") for name in ("out", "night/truth"))
    assert 1e3 * rms(angle_between(normals_of(facets), normals_of(truth))[facets["coverage"] > 0.9]) < 0.025
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["sway_mrad"] == pytest.approx(0.6, rel=0.5)
    assert "The mirror swayed" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_drift_whose_size_no_edge_shows_is_not_corrected_by_a_guess(tmp_path):
    _, made = random_night(2113)  # relief and wind upset the overlaps, and must not resize the image
    write_simulated_capture(tmp_path, made)
    result = score(jobs.measure(tmp_path, spfs=48), made.mirror, made.troubles)
    assert result.rms < 0.2 and result.sigmas.max() < 3
