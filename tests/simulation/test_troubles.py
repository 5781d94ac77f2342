"""The virtual site's troubles, against closed-form physics."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import SAMPLE, read_columns, rms, small_night

from heliofringe.calibration.screen_map import IMAGE_CORNERS
from heliofringe.formats.capture.simulated import write_truth
from heliofringe.formats.images import read_image
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import unit
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.simulation.blemishes import facet_offsets
from heliofringe.simulation.footage import Footage, Moment
from heliofringe.simulation.layout import night_at
from heliofringe.simulation.night import sample_night
from heliofringe.simulation.render import SCREEN_CAMERA_M, sight_of_target
from heliofringe.simulation.rig import Sensor
from heliofringe.simulation.sight import sight_in_mirror
from heliofringe.simulation.surroundings import Surroundings
from heliofringe.simulation.tower_face import PROJECTOR_M, WALL_ALBEDO, WALL_DEPTH_M, TowerFace, drifted
from heliofringe.simulation.troubles import Troubles

SIZE_M = np.array([6.5, 5.5])
STILL = Moment(turns=np.zeros((1, 2)), shift_px=np.zeros(2), band_phase=0.0, lamp_on=False)


def tiny_night(**changes):
    return small_night(pixels=(90, 110), **changes)


def field_of(night, **troubles):
    return Surroundings(night.mirror, night.camera, night.sensor, night.target, Troubles(**troubles), seed=3)


def photo(night, sight, moment=STILL, lamps_px=None, **troubles):
    """Under white light and without noise, as a share of full scale above black."""
    face = TowerFace(night.target.size_m, Troubles(**troubles), seed=3)
    sensor = replace(night.sensor, bit_depth=16, noise=0.0, black=0.0)
    footage = Footage(sight, face, night.projector.fractions, lamps_px)
    return footage.record(lambda fractions, gain: gain, moment, sensor, np.random.default_rng(0)) / 65535


def centroid(image):
    return np.array([np.average(index, weights=image) for index in np.indices(image.shape)[::-1]])


def grid_design(focal_length_m):
    return Heliostat(
        "T", Grid(even_centres(3, 1.22), even_centres(3, 1.22)[::-1], np.full(2, 1.2)).facets(), focal_length_m
    )


def test_without_troubles_the_rig_renders_the_packaged_sample():
    night = sample_night()
    frame = replace(night, looks_m=night.looks_m[:1], screen_photos=False).render()["pose1"][1, 1, 3]
    # Another processor may round a few counts the other way.
    assert np.mean(frame != read_image(SAMPLE / "capture" / "pose1" / "y1_3.tif")) < 1e-3


def test_a_turn_moves_the_look_by_twice_the_angle_times_the_range():
    night = tiny_night(centre=(0.0, 200.0, 0.0), rows=1, columns=1)
    sight = field_of(night, sway_mrad=1.0).sight(night.pose_normals[0])
    # Seen from the target, the mirror's right is on the left. A turn about x tips the normal down.
    assert sight.turning[sight.gain > 0].mean(axis=0) == pytest.approx(np.array([[0, -400], [-400, 0]]), abs=1)


def test_a_swayed_frame_is_that_of_the_turned_mirror_with_the_targets_edge_and_wear():
    night, troubles = tiny_night(looks=((2.4, 2.0),)), {"sway_mrad": 1.0, "worn_target": True, "lit_tower": True}
    field, normal, angle = field_of(night, **troubles), night.pose_normals[0], 1e-3
    turned = unit(normal - angle * night.mirror.design.mount.frame(normal)[:, 1])
    swayed = photo(night, field.sight(normal), replace(STILL, turns=np.array([[angle, 0.0]])), **troubles)
    traced, still = (photo(night, field.sight(each), **troubles) for each in (turned, normal))
    assert rms(swayed - traced) < 0.05 * rms(still - traced)


def test_each_frame_and_each_heliostat_sways_on_its_own():
    night = tiny_night(troubles=Troubles(sway_mrad=0.6, shake_px=1.5, neighbours=1), fringes=Fringes(200, ((1,), (1,))))
    moments = night.moments("pose1").values()
    draws = np.array([[*(1e3 * moment.turns.ravel()), *moment.shift_px] for moment in moments])
    assert draws.std(axis=0) == pytest.approx([0.6] * 4 + [1.5] * 2, rel=0.12)
    assert np.corrcoef(draws.T) == pytest.approx(np.eye(6), abs=0.16)
    assert not any(moment.shift_px.any() for moment in night.moments("screen").values())


def test_shake_moves_mirror_and_lamps_without_blur_and_leaves_hot_pixels():
    night, shaken = tiny_night(), replace(STILL, shift_px=np.array([1.3, -2.75]))
    field = field_of(night, lamps=1)
    sight = field.sight(night.pose_normals[0])
    before, after = (photo(night, sight, moment) for moment in (STILL, shaken))
    assert centroid(after) - centroid(before) == pytest.approx(shaken.shift_px, abs=0.005)
    assert np.sum(after**2) == pytest.approx(np.sum(before**2), rel=1e-3)
    dark = replace(sight, gain=0 * sight.gain)
    lamp = photo(night, dark, shaken, np.array([[20.0, 30.0]]))
    assert centroid(lamp) == pytest.approx([21.3, 27.25], abs=0.05)
    hot = [photo(night, dark, moment, hot_pixels=12) for moment in (STILL, shaken)]
    assert np.count_nonzero(hot[0]) == 12 and np.array_equal(*hot)
    assert not before[tuple(field.lamps_px[0, ::-1].round().astype(int))]


def test_the_wall_is_lit_with_parallax_and_lies_partly_in_the_targets_shadow():
    looks = np.column_stack([np.linspace(-4.5, -3.3, 121), np.zeros(121)])
    headings, footprints = np.tile([0.1, 0.0], (121, 1)), np.full((121, 2), 1e-6)
    target, wall = TowerFace(SIZE_M, Troubles(lit_tower=True), 0).patches(looks, headings, footprints)
    on_wall = np.column_stack([looks - WALL_DEPTH_M * headings, np.full(121, -WALL_DEPTH_M)])
    in_plane = np.column_stack([wall.lit_through, np.zeros(121)])
    assert np.cross(on_wall - PROJECTOR_M, in_plane - PROJECTOR_M) == pytest.approx(0, abs=1e-9)
    shadow_edge = -3.25 - (PROJECTOR_M[0] + 3.25) * WALL_DEPTH_M / PROJECTOR_M[2]
    assert len(target.rays) == 0 and 0 < np.count_nonzero(wall.albedo) < 121
    assert wall.albedo == pytest.approx(WALL_ALBEDO * (on_wall[:, 0] < shadow_edge))


def test_rays_head_back_to_the_mirror_and_to_the_screen_camera():
    night = tiny_night(rows=1, columns=1)
    sight = field_of(night).sight(night.pose_normals[0])
    mirror_m = (night.mirror.centre_m - night.target.centre_m) @ night.target.frame
    starts = (sight.coordinates + mirror_m[2] * sight.heading)[sight.gain > 0]
    assert starts.mean(axis=0) == pytest.approx(mirror_m[:2], abs=0.02)
    screen = sight_of_target(np.array([[2.0, 2], [17, 3], [18, 17], [1, 16]]), Sensor((20, 20)), night.target)
    assert screen.coordinates + SCREEN_CAMERA_M[2] * screen.heading - SCREEN_CAMERA_M[:2] == pytest.approx(0)


def test_relief_shifts_the_fringes_by_its_height_times_the_difference_of_the_two_slants():
    face, looks = TowerFace(SIZE_M, Troubles(relief_m=0.008), 0), cell_centres(SIZE_M, 60, 60).reshape(-1, 2)
    headings = np.tile([0.2, -0.1], (len(looks), 1))
    (patch,) = face.patches(looks, headings, np.full_like(looks, 1e-6))
    heights, to_projector = face.heights_m(looks)[:, None], (PROJECTOR_M[:2] - looks) / PROJECTOR_M[2]
    assert rms(heights) == pytest.approx(0.008, rel=0.03)
    assert patch.lit_through - looks == pytest.approx(heights * (headings - to_projector), abs=2e-5)


def test_a_worn_target_has_stains_and_black_marks():
    looks = cell_centres(SIZE_M, 200, 200).reshape(-1, 2)
    (patch,) = TowerFace(SIZE_M, Troubles(worn_target=True), 0).patches(looks, 0 * looks, np.full_like(looks, 1e-6))
    assert 0.8 <= np.quantile(patch.albedo, 0.1) <= 0.91 and patch.albedo.max() == 1
    assert 0.002 < np.mean(patch.albedo < 0.15) < 0.01


def test_the_warning_lamp_shows_in_some_frames_where_the_look_meets_it():
    night = tiny_night(troubles=Troubles(blinking_lamp=True), screen_photos=True, seed=3)
    lamp_m = TowerFace(night.target.size_m, night.troubles, 3).lamp_m
    night = replace(night, looks_m=lamp_m[None].astype(float))
    calm = replace(night, troubles=Troubles()).render()
    for folder, frames in night.render().items():
        lit = {key: np.max(frame.astype(int) - calm[folder][key]) > 30 for key, frame in frames.items()}
        assert lit == {key: moment.lamp_on for key, moment in night.moments(folder).items()}
        assert len(set(lit.values())) == 2
    sight = field_of(night).sight(night.pose_normals[0])
    glow = photo(night, sight, replace(STILL, lamp_on=True), blinking_lamp=True) - photo(night, sight)
    row, column = np.unravel_index(glow.argmax(), glow.shape)
    assert sight.coordinates[2 * row, 2 * column] == pytest.approx(lamp_m, abs=0.12)


def test_bands_scale_whole_rows_and_roll():
    night = replace(tiny_night(), sensor=Sensor((320, 20)))
    sight = sight_of_target(np.array([[-9.0, -9], [29, -9], [29, 329], [-9, 329]]), night.sensor, night.target)
    first, second = (
        photo(night, sight, replace(STILL, band_phase=phase), bands=0.02) / photo(night, sight) - 1
        for phase in (0.0, np.pi)
    )
    assert (first.min(), first.max()) == pytest.approx((-0.02, 0.02), abs=5e-4)
    assert np.ptp(first, axis=1).max() < 2e-4 and first == pytest.approx(-second, abs=2e-4)


def test_drift_moves_each_corner_by_its_share_and_only_after_the_screen_photos():
    night = tiny_night(screen_photos=True, troubles=Troubles(projector_drift=0.03))
    square = IMAGE_CORNERS * [8.0, -6.0]
    fractions = drifted(lambda points: points / [8.0, -6.0], square, TowerFace(SIZE_M, night.troubles, 0))
    assert np.linalg.norm(fractions(square) - IMAGE_CORNERS, axis=1) == pytest.approx(0.03, rel=0.15)
    moved, calm = night.render(), replace(night, troubles=Troubles()).render()
    same = [np.array_equal(moved[folder][0, 1, 0], calm[folder][0, 1, 0]) for folder in ("screen", "pose1")]
    assert same == [True, False]


def test_neighbours_are_cut_by_the_frame_and_stay_put_while_a_twin_is_whole():
    def others(look, **troubles):
        night = night_at(grid_design(80.0), 80.0, troubles=Troubles(**troubles), facet_px=25)
        sight = field_of(night, **troubles).sight(replace(night, looks_m=np.array([look])).pose_normals[0])
        return [(sight.gain > 0) & (sight.heliostat == number) for number in range(3)]

    (own, first, second), later = others([0.0, 0.0], neighbours=2), others([1.0, 1.0], neighbours=2)
    assert all(each[:, [0, -1]].any() and 0.05 < each.sum() / own.sum() < 0.6 for each in (first, second))
    assert np.array_equal(first, later[1]) and np.array_equal(second, later[2])
    own, twin, _ = others([0.0, 0.0], twin=True)
    assert twin.sum() == pytest.approx(own.sum(), rel=0.05) and not (twin | own)[:, [0, -1]].any()


def test_a_row_in_front_dew_and_clamps_take_their_shares():
    night = small_night(pixels=(150, 170))
    clean = field_of(night).sight(night.pose_normals[0]).gain
    whole = clean > 0.75

    def left(**troubles):
        return field_of(night, **troubles).sight(night.pose_normals[0]).gain[whole] / clean[whole]

    hidden, rows = left(row_in_front=0.25) < 0.5, np.nonzero(whole)[0]
    assert hidden.mean() == pytest.approx(0.25, abs=0.02) and rows[hidden].min() > rows.mean()
    assert np.mean(left(dew=0.3) < 0.575) == pytest.approx(0.3, abs=0.02)
    assert 1 - left(clamps=True).mean() == pytest.approx(4 * 0.06 * 0.045, rel=0.25)


def test_facets_lie_on_the_canting_sphere_or_out_of_place():
    design = grid_design(50.0)
    dished = design.facet_centres_m + facet_offsets(design, Troubles(dished=True), 0)
    assert np.linalg.norm(dished - [0, 0, 100], axis=1) == pytest.approx(100, abs=1e-9)
    offsets = [facet_offsets(design, Troubles(facet_offset_m=0.01), seed) for seed in range(40)]
    assert np.std(offsets, axis=(0, 1)) == pytest.approx(0.01, rel=0.12)
    night = tiny_night(rows=1, columns=1)
    normal, offset = night.pose_normals[0], np.array([[0.03, -0.02, 0.05]])
    before, after = (
        centroid(sight_in_mirror(night.mirror, normal, night.camera, night.sensor, night.target, offsets_m=each).gain)
        for each in (None, offset)
    )
    ends = night.camera.project(night.mirror.centre_m + [[0], [1]] * offset @ night.mirror.design.mount.frame(normal).T)
    assert (after - before) / 2 == pytest.approx(ends[1] - ends[0], abs=0.05)


def test_a_far_night_has_poses_that_together_show_the_mirror():
    night = night_at(grid_design(420.0), 420.0, facet_px=25, seed=2)
    sights = [field_of(night).sight(normal) for normal in night.pose_normals]
    inside = cv2.erode((sights[0].reflectance > 0.5).astype(np.uint8), np.ones((3, 3))) > 0
    seen = np.array([sight.gain[inside] > 0.4 for sight in sights])
    assert np.linalg.norm(night.mirror.centre_m) == pytest.approx(420)
    assert seen.mean(axis=1).max() < 0.95 and seen.any(axis=0).mean() > 0.98


def test_the_truth_holds_the_spread_of_the_slopes_without_the_design_shape(tmp_path):
    mirror = tiny_night(facet_focal=60.0, missing=(1,)).mirror
    flat = {"wave_slopes": np.zeros(2), "dimple_heights_m": np.zeros(4)}
    shape = replace(mirror.shapes[0], curvature=np.diag([1 / 120 + 3e-3, 1 / 120 - 6e-3]), **flat)
    write_truth(tmp_path, replace(mirror, shapes=(shape,) * 9))
    truth = read_columns(tmp_path / "truth" / "facets.csv")
    spread = np.column_stack([truth["slope_std_x_mrad"], truth["slope_std_y_mrad"]])
    assert spread[0] == pytest.approx(np.array([3, 6]) / np.sqrt(12), rel=1e-3) and np.isnan(spread[1]).all()
