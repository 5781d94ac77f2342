"""The meshes and point clouds, read back with trimesh, h5py and numpy."""

import json
import re

import h5py
import numpy as np
import pytest
import trimesh
from export.known import SIZE, SUN, facet_rotation, height, known_heliostat, normals, read_placements, z_up
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import normals_of, read_columns, rms

from heliofringe import FluxSettings, jobs
from heliofringe.formats.exports.facet_meshes import facet_meshes
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.frames import angle_between, unit
from heliofringe.workers import SERIAL

KNOWN = known_heliostat()


def assert_is_the_facet(points):
    x, y, z = points.T
    assert np.allclose([points[:, :2].min(axis=0), points[:, :2].max(axis=0)], [-SIZE / 2, SIZE / 2], atol=1e-6)
    assert np.std(z - height(x, y)) < 2e-7


def assert_is_the_cloud(points, directions, number):
    back = facet_rotation(KNOWN, number).inv()
    own = back.apply(points - KNOWN.facet_centres_m[number - 1])
    assert_is_the_facet(own)
    assert angle_between(back.apply(np.array(directions)), normals(*own.T[:2])).max() < 1e-5


def assert_tracks(origin, normal, across):
    reflected = 2 * (normal @ unit(SUN)) * normal - unit(SUN)
    assert angle_between(reflected, KNOWN.target.centre_m - origin) < 1e-7
    assert np.allclose(origin, KNOWN.centre_m + 0.2 * normal, atol=1e-6)
    assert abs(across[0]) < 1e-7  # the mirror's y stays square to the fixed axis, which runs east


@pytest.fixture(scope="module")
def tonatiuh(tmp_path_factory):
    return jobs.export(KNOWN, tmp_path_factory.mktemp("tonatiuh"), format="tonatiuh", sun_direction=SUN).path


def test_stl_holds_the_surface_with_y_up(tonatiuh):
    mesh = trimesh.load_mesh(tonatiuh / "facet_03.stl")
    assert len(mesh.vertices) == 49**2 and mesh.euler_number == 1 and mesh.is_winding_consistent
    assert mesh.area == pytest.approx(SIZE.prod(), rel=1e-4)
    assert_is_the_facet(z_up(mesh.vertices))
    assert rms(angle_between(z_up(mesh.face_normals), normals(*z_up(mesh.triangles_center).T[:2]))) < 6e-5
    assert np.allclose(mesh.face_angles[:, 0], np.pi / 2, atol=1e-3)  # Tonatiuh draws slope errors along these edges
    assert b"solid" not in (tonatiuh / "facet_03.stl").read_bytes()


def test_the_point_grid_is_rows_of_triples(tonatiuh):
    assert re.fullmatch(r"[-\d. \n]+", (tonatiuh / "facet_03.txt").read_text())
    grid = np.loadtxt(tonatiuh / "facet_03.txt").reshape(49, 49, 3)
    assert_is_the_facet(z_up(grid).reshape(-1, 3))


def test_placed_facets_make_up_the_heliostat_and_track_the_sun(tonatiuh):
    places = read_placements(tonatiuh / "placements.csv")
    assert list(places) == ["target", "heliostat", "facet_01", "facet_03", "facet_04"]
    parts = []
    for number in (1, 3, 4):
        origin, turn = places[name := f"facet_0{number}"]
        assert np.allclose(z_up(turn.apply([0, 1, 0])), KNOWN.canting_normals[number - 1], atol=1e-8)
        assert np.allclose(z_up(origin), KNOWN.facet_centres_m[number - 1])
        parts.append(origin + turn.apply(trimesh.load_mesh(tonatiuh / f"{name}.stl").triangles.reshape(-1, 3).copy()))
    whole = trimesh.load_mesh(tonatiuh / "heliostat.stl").triangles.reshape(-1, 3)
    assert np.allclose(whole, np.concatenate(parts), atol=3e-7)
    origin, turn = places["heliostat"]
    assert_tracks(z_up(origin), *z_up(turn.apply([[0, 1, 0], [0, 0, -1]])))
    assert np.allclose(z_up(places["target"][1].apply([0, 1, 0])), KNOWN.target.normal)


def test_obj_and_scene_for_tonatiuh_plus_plus(tmp_path):
    sky = FluxSettings(sun="gaussian", reflectivity=0.9, irradiance_w_m2=850)
    jobs.export(KNOWN, tmp_path, format="tonatiuh++", sun_direction=SUN, settings=sky)
    mesh = trimesh.load(tmp_path / "facet_04.obj", process=False)  # load_mesh would drop the normals
    assert_is_the_facet(mesh.vertices)
    assert angle_between(mesh.vertex_normals, normals(*mesh.vertices.T[:2])).max() < 1e-5
    assert len(mesh.faces) == 2 * 48**2 and mesh.face_normals[:, 2].min() > 0.99

    scene = (tmp_path / "scene.tnhpp").read_text()
    assert scene.count("{") == scene.count("}") and KNOWN.heliostat.id not in scene
    assert re.findall(r'file "(.*?)"', scene) == sorted(path.name for path in tmp_path.glob("*.obj"))
    assert all(part in scene for part in ("sigma 0.00273", "reflectivity 0.9 ", "irradiance 850 "))
    azimuth, elevation = np.radians(np.array(re.search(r"azimuth (\S+) elevation (\S+)", scene).groups(), float))
    assert np.allclose(unit([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]), unit(SUN))
    placed = re.findall(r"DEF (\w+) TSeparatorKit {\s+transform TTransform { translation (.*) rotation (.*) }", scene)
    places = read_placements(tmp_path / "placements.csv")
    assert {name for name, *_ in placed} == set(places)
    for name, translation, rotation in placed:
        *axis, degrees = map(float, rotation.split())
        assert Rotation.from_rotvec(np.multiply(axis, degrees), degrees=True).approx_equal(places[name][1], 1e-7)
        assert np.allclose(np.array(translation.split(), float), places[name][0])
    assert_tracks(places["heliostat"][0], *places["heliostat"][1].apply([[0, 0, 1], [0, 1, 0]]))


def test_a_site_on_a_map_grid_gets_an_origin_that_single_precision_can_hold(tmp_path):
    far = known_heliostat(shift=(500_000, 3_200_000, 200))
    jobs.export(far, tmp_path, format="tonatiuh++", sun_direction=SUN, spfs=1)
    assert json.loads((tmp_path / "export.json").read_text())["origin_m"] == [500_000, 3_200_000, 220]
    assert np.allclose(read_placements(tmp_path / "placements.csv")["heliostat"][0], [12, 45, -18], atol=0.2)


def test_ply_is_a_point_cloud_with_normals(tmp_path):
    with jobs.export(KNOWN, tmp_path / "cloud.ply", format="ply").path.open("rb") as file:
        cloud = trimesh.exchange.ply.load_ply(file)
    extra = cloud["metadata"]["_ply_raw"]["vertex"]["data"]
    assert np.unique(extra["facet"]).tolist() == [1, 3, 4] and len(extra) == 3 * 49**2
    own = extra["facet"] == 3
    assert_is_the_cloud(cloud["vertices"][own], cloud["vertex_normals"][own], 3)
    filled = extra["filled"][own].reshape(49, 49)
    assert filled[:12, -12:].all() and filled.sum() == 144


def test_the_paint_layout_keeps_the_facets_numbers(tmp_path):
    written = jobs.export(KNOWN, tmp_path / "deflectometry.h5", format="paint")
    assert any("ARTIST" in warning for warning in written.warnings)
    with h5py.File(written) as file:
        assert list(file) == ["facet1", "facet2", "facet3", "facet4"]
        assert file["facet2/surface_points"].shape == file["facet2/surface_normals"].shape == (0, 3)
        assert file["facet4/surface_points"].dtype == file["facet4/surface_normals"].dtype == np.float32
        assert_is_the_cloud(file["facet4/surface_points"][()], file["facet4/surface_normals"][()], 4)


def test_design_canting_turns_the_facet_and_keeps_its_shape(tmp_path):
    measured, design = (
        normals_of(read_columns(jobs.export(KNOWN, tmp_path / "points.csv", format="points", facets=[4], canting=kind)))
        for kind in ("measured", "design")
    )
    assert angle_between(measured.mean(axis=0), KNOWN.canting_normals[3]) < 1e-7
    assert angle_between(design.mean(axis=0), np.array([0, 0, 100]) - KNOWN.facet_centres_m[3]) < 1e-7
    assert np.ptp(measured - design, axis=0)[:2].max() < 1e-6


@settings(max_examples=12)
@given(spfs=st.integers(2, 70), rows=st.integers(2, 60), columns=st.integers(2, 60))
def test_a_quadric_comes_through_any_sampling_unchanged(spfs, rows, columns):
    smooth = known_heliostat(unseen=(1, 2, 3), wavelength=1e9)
    (mesh,) = facet_meshes(smooth, spfs, "mean", {3: (rows, columns)}, SERIAL)
    x, y, z = mesh.points.T
    assert np.ptp(z - (x * x / 200 + y * y / 160 + x * y / 900)) < 1e-9
    assert np.allclose(mesh.slopes.T, [x / 100 + y / 900, y / 80 + x / 900], atol=1e-9)


def assert_same_mirror(back, first):
    assert back.seen.tolist() == first.seen.tolist()
    turns = [each.canting_normals[each.seen] - each.canting_normals[0] for each in (back, first)]
    assert np.abs(np.subtract(*turns)).max() < 2e-5
    assert rms((back.resampled(24).slopes - first.resampled(24).slopes)[first.seen]) < 3e-5


def test_points_come_back_through_the_import(tmp_path):
    write_measurement(tmp_path / "known.h5", KNOWN)
    points = jobs.export(KNOWN, tmp_path / "points.csv", format="points")
    back = jobs.import_points(points, heliostat=tmp_path / "known.h5")
    assert_same_mirror(back, KNOWN)
    assert np.allclose(back.coverage, KNOWN.coverage, atol=0.02)


def test_a_real_heliostat_comes_back_through_the_paint_layout(data, tmp_path):
    folder, tower = data / "paint" / "AA31", data / "paint" / "tower-measurements.json"
    first = jobs.import_paint(folder, tower=tower)
    scan = jobs.export(first, tmp_path / "deflectometry.h5", format="paint")
    assert_same_mirror(jobs.import_paint(folder, tower=tower, deflectometry=scan), first)

    jobs.export(first, tmp_path, format="tonatiuh++", sun_direction=SUN, target="multi_focus_tower", spfs=1)
    assert np.allclose(read_placements(tmp_path / "placements.csv")["target"][0], [-17.60, -2.74, 51.98], atol=0.02)
