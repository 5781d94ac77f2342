"""SolTrace projects of a measured heliostat. benchmarks/exporting.py traces them in SolTrace itself."""

import json
from dataclasses import replace

import numpy as np
import pytest
from export.known import SIZE, SUN, height, known_heliostat, slopes

from heliofringe import FluxSettings, jobs
from heliofringe.formats.soltrace.surface_files import node_points
from heliofringe.tracing.apertures import Rectangle
from heliofringe.tracing.surfaces import from_function

KNOWN = known_heliostat()


def project(measurement, folder, **options):
    return jobs.export(measurement, folder, format="soltrace", sun_direction=SUN, **options)


@pytest.mark.parametrize(("kind", "shift"), [("fed", (0, 0, 0)), ("sht", (0, 0, 0)), ("fed", (5e5, 3.2e6, 200))])
def test_a_moved_project_throws_the_predicted_spot(tmp_path, kind, shift):
    measurement, sky = known_heliostat(shift=shift), FluxSettings(rays=200_000, sun="buie", reflectivity=0.9)
    written = project(measurement, tmp_path / "here", surface_files=kind, aim_uv_m=(0.5, -0.3), settings=sky, spfs=24)
    scene = written.path.rename(tmp_path / "thère") / "scene.stinput"
    theirs = jobs.trace(scene, rays=200_000)
    ours = jobs.flux(measurement, sun_direction=SUN, aim_uv_m=(0.5, -0.3), settings=sky)
    assert theirs.power_w == pytest.approx(ours.power_w, rel=0.002)
    assert np.linalg.norm(theirs.centroid_m - ours.centroid_m) < 0.002
    assert np.allclose(theirs.rms_width_uv_m, ours.rms_width_uv_m, rtol=0.01)
    elements = [line.split("\t") for line in scene.read_text().splitlines() if line.count("\t") == 29]
    assert [fields[26] for fields in elements] == [f"facet_01.{kind}", f"facet_03.{kind}", f"facet_04.{kind}", ""]
    assert np.abs(np.array([fields[1:4] for fields in elements], float)).max() < 100  # rays start 10 km away


@pytest.mark.parametrize("spfs", [1, 48])
def test_fed_points_are_evenly_close_and_reach_the_edges(tmp_path, spfs):
    project(KNOWN, tmp_path, facets=[3], spfs=spfs)
    x, y, z = np.loadtxt(tmp_path / "facet_03.fed", skiprows=2).T
    assert int((tmp_path / "facet_03.fed").read_text().splitlines()[1]) == len(z)
    columns, rows = np.unique(x), np.unique(y)
    assert len(columns) * len(rows) == len(z) and [columns[-1], rows[-1]] == [-columns[0], -rows[0]] == list(SIZE / 2)
    assert np.allclose(np.diff(columns), np.diff(rows).mean(), rtol=0.02) and len(rows) >= 25
    assert np.std(z - height(x, y) * (spfs > 1)) < 2e-7


@pytest.mark.parametrize(("depth", "order"), [(1, 0), (10, 2)])
def test_sht_holds_total_slopes_and_a_polynomial_for_deep_facets(tmp_path, depth, order):
    deep = replace(KNOWN, surfaces=replace(KNOWN.surfaces, slopes=depth * KNOWN.surfaces.slopes))
    project(deep, tmp_path, facets=[1], surface_files="sht")
    lines, terms = (tmp_path / "facet_01.sht").read_text().splitlines(), (order + 1) * (order + 2) // 2
    points = np.loadtxt(lines[4 + terms :])
    assert lines[2].split() == ["0", str(order), str(len(points))]
    assert np.abs(np.tan(points[:, 2:4]) / depth - slopes(*points.T[:2])).max() < 1e-5
    if order:
        assert np.allclose(np.array(lines[5:10], float), depth * np.array([0, 0, 1 / 160, 1 / 900, 1 / 200]), atol=2e-3)


def test_short_waves_get_more_samples(tmp_path):
    for wavelength, spfs in ((0.6, 48), (0.3, 96), (0.1, 144)):
        measurement = known_heliostat(spfs=144, wavelength=wavelength)
        assert project(measurement, tmp_path, facets=[1]).spfs == spfs
        assert json.loads((tmp_path / "export.json").read_text())["spfs"] == spfs


def test_any_scenes_long_mirror_gets_evenly_close_points():
    """With as many along each side, SolTrace's nearest points lie on one line and it doubles the spot's width."""
    strip = Rectangle(2.0, 0.4)
    x, y, z = node_points(from_function(height, strip), strip).reshape(-1, 3).T
    assert np.diff(np.unique(x)) == pytest.approx(np.diff(np.unique(y)).mean(), rel=0.02)
    assert np.abs(z - height(x, y)).max() < 1e-9 and np.ptp([x, y], axis=1).tolist() == [2.0, 0.4]
