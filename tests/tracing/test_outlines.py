"""Heliostats whose facets have any outline."""

from dataclasses import replace

import numpy as np
import pytest

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.flux.maps import trace_flux
from heliofringe.flux.prediction import heliostat_scene
from heliofringe.geometry.frames import unit
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import circle, polygon, rectangle
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement, Surfaces

HOOK = [[0.1, 0], [1, 0], [1, 0.9], [0.7, 0.9], [0.7, 0.3], [0.4, 0.3], [0.4, 0.7], [0.1, 0.6]]
HOOK_M2 = 0.27 + 0.18 + 0.105
OUTLINES = polygon(HOOK), circle(0.8), rectangle([0.5, 0.3])
CENTRES = np.array([[0.5, 0.2, 0], [-1, 0, 0.01], [0, -1, -0.01]])
FOCI_M = (40.0, 20.0, None)
NORTH = np.array([0.0, 1, 0])


def perfect():
    """Measured just as designed, 20 m south of its target. Each facet's centre sends a northern sun to the middle."""
    normals = unit(unit([0, 0, 20] - CENTRES) + np.array([0, 0, 1]))
    facets = tuple(map(Facet, CENTRES, OUTLINES, normals, FOCI_M))
    heliostat = Heliostat("mixed", facets)
    xy = np.array([outline.cell_centres(24) for outline in OUTLINES])
    xy -= np.array([outline.centroid_m for outline in OUTLINES])[:, None, None]
    slopes = heliostat.design_curvatures[:, None, None, None] * xy
    return Measurement(
        site=None,
        target=Target(np.zeros(3), -NORTH, np.array([3.0, 3.0])),
        heliostat=heliostat,
        centre_m=-20 * NORTH,
        facet_centres_m=CENTRES,
        canting_normals=normals,
        canting_uncertainty=np.zeros(3),
        surfaces=Surfaces(OUTLINES, (slopes * xy).sum(axis=3) / 2, slopes, np.ones((3, 24, 24), bool)),
        pose_normals=NORTH[None],
    )


@pytest.mark.parametrize("design", [False, True])
@pytest.mark.parametrize("facet", range(3))
def test_each_facet_throws_its_own_outline_by_its_own_normal_and_curvature(facet, design):
    measurement, outline = perfect(), OUTLINES[facet]
    settings = FluxSettings(sun_width_mrad=0)
    scene = heliostat_scene(measurement, measurement.target, NORTH, np.zeros(2), settings, design=design)
    alone = replace(scene.stages[0], elements=scene.stages[0].elements[facet : facet + 1])
    spot = trace_flux(replace(scene, stages=(alone, scene.stages[1])), 0.05, 100_000, 0)
    assert spot.power_w == pytest.approx(1000 * (HOOK_M2, 0.16 * np.pi, 0.15)[facet], rel=2e-3)
    # The image shrinks about the glass's centroid. The target faces the heliostat, so its u is the facet's -x.
    scale = (0.5, 0.0, 1.0)[facet]
    assert spot.centroid_uv_m == pytest.approx(outline.centroid_m * [-1, 1], abs=2e-3)
    if facet:
        assert spot.rms_width_uv_m == pytest.approx(scale * outline.size_m / np.sqrt(12), abs=2e-3)


def field(**keys):
    return {
        "collector": {"kind": "heliostat", "centre_m": [0, 0, -50], **keys},
        "receiver": {"kind": "flat", "centre_m": [0, 0, 0], "normal": [0, 0, -1], "size_m": [6, 6]},
    }


@pytest.mark.parametrize(
    ("keys", "area"),
    [
        ({"columns": 2, "facet_outline_m": HOOK}, 2 * HOOK_M2),
        ({"rows": 3, "facet_diameter_m": 1, "facet_focal_length_m": "range"}, 0.75 * np.pi),
        (
            {
                "facets": [{"centre_m": [0, 0, 0], "outline_m": HOOK}, {"centre_m": [-1, 0, 0]}],
                "facet_size_m": [1, 0.5],
                "focal_length_m": "range",
            },
            HOOK_M2 + 0.5,
        ),
    ],
)
def test_a_scenes_heliostat_has_the_power_of_its_glass(keys, area):
    assert jobs.trace(field(**keys), rays=100_000).power_w == pytest.approx(1000 * area, rel=1e-3)


def test_a_scenes_listed_facets_may_not_overlap():
    with pytest.raises(InputError, match="overlap"):
        jobs.trace(field(facets=[{"centre_m": [0, 0, 0]}, {"centre_m": [0.2, 0, 0]}], facet_size_m=[1, 1]))
