"""Every export of facets that are no rectangles holds their glass, all of it and nothing else."""

import h5py
import numpy as np
import pytest
import shapely
import trimesh
from export.designs import AREAS_M2
from export.known import SUN, facet_rotation, known_mixed, mixed_surface, read_placements, z_up
from hypothesis import given, settings
from hypothesis import strategies as st
from support import normals_of, read_columns, rms

from heliofringe import FluxSettings, jobs
from heliofringe.formats.exports.cutting import cut_grid, node_places
from heliofringe.formats.exports.pieces import convex_pieces, four_sided_patches
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.frames import angle_between, normals_from_slopes
from heliofringe.geometry.outline import circle, polygon

MIXED, RAYS = known_mixed(), 200_000
FACETS = list(enumerate(MIXED.heliostat.outlines, start=1))


def assert_tile(outline, pieces, tolerance=1e-6):
    """The `pieces`, each given by its corners, cover the outline once."""
    shapes = [shapely.Polygon(corners) for corners in pieces]
    assert sum(shape.area for shape in shapes) == pytest.approx(outline.shape.area, rel=tolerance)
    assert shapely.union_all(shapes).symmetric_difference(outline.shape).area < tolerance * outline.area_m2


def assert_on_the_surface(outline, points, normals=None, tolerance_m=2e-7):
    heights, slopes = mixed_surface(outline, points[:, :2])
    assert outline.depth_m(points[:, :2]).min() > -1e-6
    assert np.std(points[:, 2] - heights) < tolerance_m and abs(np.mean(points[:, 2] - heights)) < 2e-5
    assert normals is None or rms(angle_between(normals, normals_from_slopes(slopes))) < 5e-5


def rim(grid):
    return np.concatenate([grid[0, :-1], grid[:-1, -1], grid[-1, :0:-1], grid[:0:-1, 0]])[:, :2]


@st.composite
def outlines(draw):
    """Stars, and staircases whose sides run along the lines of a grid."""
    if draw(st.booleans()):
        heights = draw(st.lists(st.integers(1, 4), min_size=1, max_size=4))
        steps = [(x + end, height) for x, height in enumerate(heights) for end in (0, 1)]
        return polygon(0.25 * np.array([(0, 0), *steps, (len(heights), 0)]))
    radii = np.array(draw(st.lists(st.integers(2, 10), min_size=3, max_size=12))) / 10
    angles = 2 * np.pi * np.arange(len(radii)) / len(radii) + draw(st.sampled_from([0.0, 0.3]))
    return polygon(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


@settings(max_examples=25)
@given(outline=outlines() | st.just(circle(1.0)), rows=st.integers(2, 9), columns=st.integers(2, 9))
def test_any_outline_is_tiled_by_its_mesh_its_pieces_and_its_patches(outline, rows, columns):
    blend, triangles = cut_grid(outline, (rows, columns))
    corners = blend.of(node_places(outline, (rows, columns)))[triangles]
    assert_tile(outline, corners)
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).min() > 0
    pieces = convex_pieces(outline)
    assert_tile(outline, [piece.corners_m for piece in pieces])
    assert all(len(each.corners_m) <= 4 and each.shape.convex_hull.area < each.area_m2 + 1e-12 for each in pieces)
    patches = list(four_sided_patches(outline, outline.size_m / 48))
    assert_tile(outline, map(rim, patches), 1e-6 if outline.diameter_m is None else 1e-3)
    for grid in patches:  # rows run to the right and follow each other downwards, as a rectangle's do
        assert np.linalg.det(np.stack([np.diff(grid, axis=0)[:, 1:], np.diff(grid, axis=1)[1:]], axis=2)).min() > 0


def test_cells_outside_the_outline_are_left_out(tmp_path):
    rows = read_columns(jobs.export(MIXED, tmp_path / "cells.csv"))
    for number, outline in FACETS:
        points = np.column_stack([rows[name] for name in ("x_m", "y_m", "z_m")])[rows["facet"] == number]
        assert len(points) * outline.size_m.prod() / 48**2 == pytest.approx(AREAS_M2[number - 1], rel=0.01)
        assert_on_the_surface(outline, points)
    coarse = jobs.export(MIXED, tmp_path / "cells.csv", spfs=1)
    assert "so they have no rows: 1." in coarse.warnings[0] and read_columns(coarse)["facet"].tolist() == [2, 3, 4, 5]


def test_the_three_clouds_keep_to_the_glass(tmp_path):
    rows = read_columns(jobs.export(MIXED, tmp_path / "points.csv", format="points"))
    cloud = np.column_stack([rows["x_m"], rows["y_m"], rows["z_m"], normals_of(rows)])
    with jobs.export(MIXED, tmp_path / "cloud.ply", format="ply").path.open("rb") as file:
        assert np.allclose(trimesh.exchange.ply.load_ply(file)["vertices"], cloud[:, :3], atol=1e-6)
    paint = jobs.export(MIXED, tmp_path / "deflectometry.h5", format="paint")
    assert "as a rectangle" in paint.warnings[0]
    with h5py.File(paint) as file:
        scans = [file[f"facet{number}/surface_points"][()] for number, _ in FACETS]
    for (number, outline), scan in zip(FACETS, scans, strict=True):
        own, back = cloud[rows["facet"] == number], facet_rotation(MIXED, number).inv()
        points = back.apply(own[:, :3] - MIXED.facet_centres_m[number - 1])
        assert_on_the_surface(outline, points, back.apply(own[:, 3:]))
        assert len(scan) == len(own) == pytest.approx(48**2 * outline.area_m2 / outline.size_m.prod(), rel=0.07)
        # ARTIST keeps as many points of each facet as the smallest has.
        assert scan[: min(map(len, scans))].mean(axis=0) == pytest.approx(own[:, :3].mean(axis=0), abs=0.02)


def test_even_one_sample_leaves_every_facet_a_cloud(tmp_path):
    rows = read_columns(jobs.export(MIXED, tmp_path / "points.csv", format="points", spfs=1))
    assert np.bincount(rows["facet"].astype(int))[1:].min() >= 3


def test_tonatiuh_gets_cut_meshes_and_four_sided_patches(tmp_path):
    jobs.export(MIXED, tmp_path, format="tonatiuh")
    assert trimesh.load_mesh(tmp_path / "heliostat.stl").area == pytest.approx(sum(AREAS_M2), rel=2e-4)
    for number, outline in FACETS:
        mesh = trimesh.load_mesh(tmp_path / f"facet_0{number}.stl", process=False)
        assert mesh.area == pytest.approx(AREAS_M2[number - 1], rel=5e-4)
        assert_on_the_surface(outline, z_up(mesh.vertices), tolerance_m=1e-6)
        wanted = normals_from_slopes(mixed_surface(outline, z_up(mesh.triangles_center)[:, :2])[1])
        assert angle_between(z_up(mesh.face_normals), wanted).max() < 3e-4
        assert np.allclose(mesh.face_angles[:, 0], np.pi / 2, atol=0.03)
        grids = [
            z_up(np.loadtxt(path).reshape(len(np.loadtxt(path)), -1, 3)) for path in tmp_path.glob(f"*0{number}*.txt")
        ]
        assert_tile(outline, map(rim, grids), 1e-3 if outline.diameter_m else 1e-6)
        assert_on_the_surface(outline, np.concatenate([grid.reshape(-1, 3) for grid in grids]))
        assert np.allclose(
            z_up(read_placements(tmp_path / "placements.csv")[f"facet_0{number}"][0]), MIXED.facet_centres_m[number - 1]
        )


def test_tonatiuh_plus_plus_gets_one_whole_mesh_for_each_outline(tmp_path):
    jobs.export(MIXED, tmp_path, format="tonatiuh++", sun_direction=SUN)
    for number, outline in FACETS:
        mesh = trimesh.load(tmp_path / f"facet_0{number}.obj", process=False)
        assert mesh.area == pytest.approx(AREAS_M2[number - 1], rel=5e-4) and mesh.euler_number == 1
        assert_on_the_surface(outline, mesh.vertices, mesh.vertex_normals, tolerance_m=1e-6)


def elements_of(project):
    """The first stage's, as their fields."""
    return [line.split("\t") for line in project.read_text().splitlines() if line.count("\t") == 29][:-1]


def assert_throws_the_spot(project, ours):
    theirs = jobs.trace(project, rays=RAYS)
    assert theirs.power_w == pytest.approx(ours.power_w, rel=0.003)
    assert np.linalg.norm(theirs.centroid_m - ours.centroid_m) < 0.002
    assert np.allclose(theirs.rms_width_uv_m, ours.rms_width_uv_m, rtol=0.01)


@pytest.mark.parametrize("kind", ["fed", "sht"])
def test_soltrace_gets_pieces_that_throw_the_predicted_spot(tmp_path, kind):
    jobs.export(MIXED, tmp_path, format="soltrace", sun_direction=SUN, surface_files=kind, spfs=24)
    elements = elements_of(tmp_path / "scene.stinput")
    assert "".join(sorted(fields[8] for fields in elements)) == "ciiqqqr"
    for fields in (each for each in elements if each[8] in "iq"):
        corners = np.array(fields[9:17], float).reshape(4, 2)[: 3 if fields[8] == "i" else 4]
        assert corners.min(axis=0) == pytest.approx(-corners.max(axis=0))  # SolTrace looks only near the origin
    assert_throws_the_spot(
        tmp_path / "scene.stinput", jobs.flux(MIXED, sun_direction=SUN, settings=FluxSettings(rays=RAYS))
    )


def test_a_scene_of_polygons_is_written_in_pieces(tmp_path):
    write_measurement(tmp_path / "known.h5", MIXED)
    target, corners = MIXED.target, [[0.5, 0.0], [0.1, 0.1], [0.0, 0.5], [-0.4, 0.1], [0.0, -0.5]]
    receiver = {"origin_m": [0, 0, 3], "normal": [0, 0, -1], "aperture": {"kind": "polygon", "corners_m": corners}}
    mirror = {
        "aperture": receiver["aperture"],
        "surface": {"kind": "parabolic", "focal_x_m": 4, "focal_y_m": 5},
        "optics": "m",
    }
    dish = {"optics": {"m": {"reflectivity": 1}}, "stages": [{"elements": [mirror]}, {"elements": [receiver]}]}
    heliostat = {
        "sun": {"direction": list(SUN)},
        "collector": {"kind": "heliostat", "measurement": str(tmp_path / "known.h5"), "spfs": 24},
        "receiver": {
            "kind": "flat",
            "centre_m": list(target.centre_m),
            "normal": list(target.normal),
            "size_m": [5, 4],
            "shadow": False,
        },
    }
    for name, scene in (("dish", dish), ("heliostat", heliostat)):
        project = jobs.write_stinput(scene, tmp_path / f"{name}.stinput")
        assert len(elements_of(project)) > 2
        assert_throws_the_spot(project, jobs.trace(scene, rays=RAYS))


@pytest.mark.parametrize("spfs", [3, 20, 48])
def test_cells_come_back_as_they_left(tmp_path, spfs):
    write_measurement(tmp_path / "known.h5", MIXED)
    back = jobs.import_points(jobs.export(MIXED, tmp_path / "cells.csv", spfs=spfs), heliostat=tmp_path / "known.h5")
    expected, inside = MIXED.resampled(spfs), back.surfaces.inside
    assert np.array_equal(back.canting_normals, MIXED.canting_normals) and back.surfaces.spfs == spfs
    assert np.abs(back.surfaces.slopes - expected.slopes)[inside].max() < 1e-8
    assert np.array_equal(back.surfaces.measured[inside], expected.measured[inside])
    assert np.isfinite(back.surfaces.slopes).all()
    if spfs == 48:
        levelled = expected.z_m - expected.mean(expected.z_m)[:, None, None]
        assert np.abs(back.surfaces.z_m - levelled)[inside].max() < 2e-8
        assert back.slope_std == pytest.approx(MIXED.slope_std, rel=2e-3)
        assert back.coverage == pytest.approx(MIXED.coverage)


def test_points_come_back_with_their_canting_and_their_steps(tmp_path):
    write_measurement(tmp_path / "known.h5", MIXED)
    points = jobs.export(MIXED, tmp_path / "points.csv", format="points")
    back = jobs.import_points(points, heliostat=tmp_path / "known.h5")
    assert back.warnings == () and back.canting_normals == pytest.approx(MIXED.canting_normals, abs=2e-5)
    assert back.facet_centres_m == pytest.approx(MIXED.facet_centres_m, abs=2e-4)
    assert rms((back.resampled(48).slopes - MIXED.surfaces.slopes)[MIXED.surfaces.inside]) < 3e-5
    assert back.coverage.min() > 0.97
