"""The virtual rig and the recorder, for heliostats that are no grid."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from acquisition.small_tower import TABLES, worst_canting_error_mrad, write_files

from heliofringe import jobs
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import unit
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import circle, polygon, rectangle
from heliofringe.simulation.groups import group_at
from heliofringe.simulation.mirror import random_heliostat
from heliofringe.simulation.night import sample_night
from heliofringe.simulation.rig import Sensor
from heliofringe.simulation.sight import sight_in_mirror
from heliofringe.simulation.surroundings import Surroundings
from heliofringe.simulation.troubles import Troubles

ELL = [[0, 0], [1.2, 0], [1.2, 0.4], [0.5, 0.4], [0.5, 1], [0, 1]]  # concave, with the origin at a corner
OUTLINES = {"round": circle(1.1), "concave": polygon(ELL), "triangle": polygon([[-0.6, -0.3], [0.6, -0.3], [0.1, 0.7]])}
SITE = {"latitude_deg": 35.0, "longitude_deg": -106.5}


def glass_m2(*facets):
    """As rendered square-on from 100 m, at 1 cm a pixel."""
    mirror = random_heliostat(Heliostat("H", facets), np.array([0.0, 100, 0]), 0)
    camera = Camera(
        np.zeros(3), upright_camera_frame(np.zeros(3), mirror.centre_m), Lens(np.full(2, 1e4), np.full(2, 130.0))
    )
    sight = sight_in_mirror(mirror, unit(-mirror.centre_m), camera, Sensor((260, 260)), sample_night().target, split=1)
    return sight.reflectance.sum() * 1e-4 / 0.96  # the first facet's reflectivity


@pytest.mark.parametrize(("name", "area_m2"), [("round", np.pi * 0.55**2), ("concave", 0.78), ("triangle", 0.6)])
def test_a_facet_is_rendered_with_its_true_area(name, area_m2):
    assert glass_m2(Facet(np.zeros(3), OUTLINES[name])) == pytest.approx(area_m2, rel=2e-3)


def test_a_facet_in_front_hides_the_one_behind():
    front, back = Facet(np.array([0, 0, 0.1]), rectangle([1, 1])), Facet(np.zeros(3), rectangle([0.8, 0.8]))
    assert glass_m2(front, back) == pytest.approx(glass_m2(front), rel=1e-4)


@pytest.mark.parametrize("name", OUTLINES)
def test_the_truth_is_taken_over_the_outline(name):
    """Against points thrown at random, with each facet's own design curvature taken off."""
    outline = OUTLINES[name]
    facets = Facet(np.zeros(3), outline, focal_length_m=40.0), Facet(np.array([2.0, 0, 0]), outline)
    mirror = random_heliostat(Heliostat("H", facets), np.zeros(3), 5)
    xy = outline.middle_m + np.random.default_rng(0).uniform(-0.5, 0.5, (100_000, 2)) * outline.size_m
    xy = xy[outline.depth_m(xy) > 0]
    for shape, curvature, spread in zip(mirror.shapes, (1 / 80, 0), mirror.slope_std, strict=True):
        errors = shape.heights_and_slopes(xy)[1] - curvature * (xy - outline.centroid_m)
        assert errors.mean(axis=0) == pytest.approx([0, 0], abs=1.5e-5)
        assert errors.std(axis=0) == pytest.approx(spread, rel=0.015)


def test_in_a_group_each_sways_on_its_own_and_the_stowed_and_the_hidden_are_dark():
    design = Heliostat("H", (Facet(np.zeros(3), OUTLINES["round"]),))
    night = group_at([design] * 4, 60, facet_px=20, stowed=[2], hidden=[3], troubles=Troubles(sway_mrad=0.5))
    around = Surroundings(night.mirror, night.camera, night.sensor, night.target, night.troubles, 0)
    sight = around.sight(night.pose_normals[0], [(other.mirror, other.normals[0]) for other in night.others])
    assert np.unique(sight.heliostat[sight.gain > 0]).tolist() == [0, 1]
    assert [mirror.design.id for mirror in night.mirrors] == ["H", "H-2", "H-3", "H-4"]
    turns = np.array([moment.turns[:2, 0] for moment in replace(night, seed=1).moments("pose1").values()])
    assert abs(np.corrcoef(turns.T)[0, 1]) < 0.6


def test_a_plan_of_listed_facets_is_recorded_into_a_capture_that_stands_alone(tmp_path):
    (tmp_path / "facets.csv").write_text("x_m,y_m,z_m\n0,0,0\n-1.1,0.5,0.04\n1.1,0.5,-0.03\n-0.6,-1,0.02\n0.6,-1,0\n")
    own = {"id": "H", "centre_m": [6, 55, -14], "facets_file": "facets.csv", "facet_diameter_m": 1.05}
    own |= {"off_axis": {"time": "2025-03-20T15:00:00-07:00"}, "facet_focal_length_m": "slant-range"}
    files = write_files(tmp_path, [own], plan={"design": {"limits": {"canting_rms_mrad": 1.0}}}, site=SITE)
    (outcome,) = jobs.capture(*files, out=tmp_path / "night", simulate=True, threads=1)
    (tmp_path / "facets.csv").unlink()
    design = read_capture(outcome.folder).capture.heliostat
    assert (design.limits, design.off_axis.time.hour, design.outlines[4].diameter_m) == (
        {"canting_rms_mrad": 1.0},
        15,
        1.05,
    )
    assert worst_canting_error_mrad(outcome.folder) < 0.05


def test_a_design_alone_is_rehearsed(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("heliofringe.acquisition.invented_rigs._MIRROR_PX", (120, 120))  # for speed
    facets = [{"centre_m": [-0.2, -0.2, 0], "outline_m": ELL}, {"centre_m": [-0.9, 0.2, 0.03], "diameter_m": 1.1}]
    heliostat = {"id": "own", "centre_m": [6, 55, -14], "facets": facets, "focal_length_m": 57.0}
    (tmp_path / "design.toml").write_text(dump_toml({"format": 1, "target": TABLES["target"], "heliostat": heliostat}))
    assert cli("capture", "--simulate", "--design", tmp_path / "design.toml", "-o", tmp_path / "out") == (0, "")
    assert tomllib.loads((tmp_path / "out/capture.toml").read_text())["heliostat"]["id"] == "own"
    assert worst_canting_error_mrad(tmp_path / "out") < 0.05
