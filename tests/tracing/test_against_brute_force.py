"""The kernel's lists, trees and single precision lose nothing that trying every element finds."""

import tomllib
from dataclasses import asdict

import numpy as np
import pytest
import secondaries
from brute_force import brute_force
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SAMPLE

from heliofringe.geometry.frames import direction_from_deg, upright_frame
from heliofringe.jobs.tracing.scenes import open_scene
from heliofringe.tracing import sunshape
from heliofringe.tracing.apertures import Rectangle
from heliofringe.tracing.map_frame import map_frame
from heliofringe.tracing.optics import Face, Optics
from heliofringe.tracing.scene import Element, Scene, Stage, Sun
from heliofringe.tracing.surfaces import Quadric
from heliofringe.tracing.tracer import trace


def assert_agrees(scene, rays):
    ours = trace(scene, map_frame(scene), (1, 1), 1_000_000, 0)
    points, watts, absorbed_w = brute_force(scene, rays)
    counted = watts.sum() ** 2 / (watts @ watts)
    assert counted > 1000
    assert ours.power_w == pytest.approx(watts.sum(), rel=4 / np.sqrt(counted))
    assert ours.losses_w.absorption == pytest.approx(absorbed_w, rel=4 / np.sqrt(counted), abs=1e-3)
    middle = watts @ points / watts.sum()
    spread = np.sqrt(watts @ (points - middle) ** 2 / watts.sum())
    (catch,) = ours.catches
    assert catch.centroid_m == pytest.approx(middle, abs=4 * spread.max() / np.sqrt(counted))
    if not catch.chart.is_tube:
        assert np.hypot(*catch.rms_width_uv_m) == pytest.approx(np.linalg.norm(spread), rel=4 / np.sqrt(counted))
    return ours


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_a_crowded_field_of_curved_mirrors_far_from_the_origin(seed):
    random = np.random.default_rng(seed)
    optics, sun = Optics(Face(0.9, 2e-3, 1e-3)), direction_from_deg(random.uniform(120, 240), random.uniform(15, 40))
    places = random.uniform([-3, 20, -1], [3, 28, 1], (25, 3)) + np.array([1500.0, 0, 0])
    aim = np.array([1500.0, 0, 9])
    normals = sun + (aim - places) / np.linalg.norm(aim - places, axis=1, keepdims=True)
    mirrors = tuple(
        Element(place, upright_frame(normal), Rectangle(1.5, 1), Quadric(0.05, 0.03), optics)
        for place, normal in zip(places, normals, strict=True)
    )
    receiver = Element(aim, upright_frame([0, 1, 0]), Rectangle(1.5, 1), receives=True)
    ours = assert_agrees(Scene(Sun(sun, sunshape.buie(0.1)), (Stage(mirrors), Stage((receiver,)))), 80_000)
    assert ours.power_w + sum(asdict(ours.losses_w).values()) == pytest.approx(25 * 1500)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("dish", {"collector.off_axis_deg": 0.3, "collector.focal_length_m": 0.6}),
        ("spherical_cap", {"collector.off_axis_deg": 1}),
        ("parabolic_trough", {"collector.off_axis_deg": 0.15, "mirror.slope_error_mrad": 1}),
        ("defrac", {}),
        ("defrac_secondary", {}),
    ],
)
def test_deep_and_round_mirrors_and_tubes(name, changes):
    tables = tomllib.loads((SAMPLE / "scenes" / f"{name}.toml").read_text(encoding="utf-8"))
    tables.pop("sweep", None)
    assert_agrees(open_scene(tables, changes).scene, 150_000)


def test_a_cassegrain_whose_secondary_shades():
    assert_agrees(open_scene(secondaries.cassegrain(), None).scene, 400_000)


def test_a_field_with_a_secondary_of_cones(tmp_path):
    assert_agrees(open_scene(secondaries.field_with_cpc("cones", tmp_path), None).scene, 60_000)


def test_rays_that_graze_more_mirrors_than_a_list_holds():
    layout = {"field_rows": 60, "field_columns": 2, "first_row_m": [0, 30, -4], "pitch_m": [0.8, 2.5]}
    tables = {
        "sun": {"shape": "buie", "circumsolar_ratio": 0.3, "azimuth_deg": 179, "elevation_deg": 1},
        "mirror": {"slope_error_mrad": 4},
        "collector": {"kind": "field", **layout, "facet_size_m": [0.3, 0.3]},
        "receiver": {"kind": "flat", "centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [8, 8]},
    }
    assert_agrees(open_scene(tables, None).scene, 150_000)
