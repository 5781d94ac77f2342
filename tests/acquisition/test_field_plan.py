"""Plans for any design, and for a whole field in groups."""

import re

import numpy as np
import pytest
import shapely
from acquisition.small_field import COMMANDS, WIDE, field_files, field_of, in_a_row
from acquisition.small_tower import DESIGN, HELIOSTAT, write_files
from support import ROOT, edit

from heliofringe import jobs
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import bisector, upright_frame
from heliofringe.geometry.grids import corners

ONE_POSE = {**DESIGN, "looks_m": [[0, 0]]}  # spares the search for poses


def scattered(seed, count=50):
    """Heliostats 5 m apart or more, on uneven ground."""
    random = np.random.default_rng(seed)
    cells = random.choice(144, count, replace=False)
    return {f"H{cell}": [6.0 * (cell % 12 - 6), 50 + 6.0 * (cell // 12), random.uniform(-15, -13)] for cell in cells}


def outlines_px(field, group, viewpoint, focal_px=2300):
    """By a pinhole camera of the test's own, in pixels from the middle of an upright frame."""
    position, target = np.array(field.rig.camera.position_m), field.rig.target.centre_m
    looking_at = position + 80 * group.aim
    camera = Camera(viewpoint, upright_camera_frame(viewpoint, looking_at), Lens(np.full(2, focal_px), np.zeros(2)))
    return [
        camera.project(
            e.centre_m + corners(e.heliostat.size_m) @ upright_frame(bisector(e.centre_m, position, target))[:, :2].T
        )
        for e in group.entries
    ]


@pytest.mark.parametrize(("seed", "turn_deg"), [(0, 0), (1, 0), (2, 90)])
def test_each_heliostat_is_in_one_group_whole_in_its_frame_and_hidden_by_none_of_it(tmp_path, seed, turn_deg):
    places, camera = scattered(seed), {**WIDE, "principal_px": [399.5, 249.5], "turn_deg": turn_deg}
    field = field_of(*field_files(tmp_path, places, camera=camera))
    groups, half_px = field.groups(field.plan.entries), [250, 400] if turn_deg else [400, 250]
    assert sorted(name for group in groups for name in group.ids) == sorted(places)
    assert len(groups) <= len(places) / 3
    for group in groups:
        assert np.all(np.abs(outlines_px(field, group, np.array([0, 0.5, 7.0]))) < np.subtract(half_px, 20))
        for viewpoint in ([0, 0.5, 7.0], [0, 0, 0.0]):
            shapes = shapely.polygons(outlines_px(field, group, np.array(viewpoint)))
            assert shapely.union_all(shapes).area == pytest.approx(shapely.area(shapes).sum())


def test_one_that_blocks_only_the_way_to_the_target_gets_another_group(tmp_path):
    """From the camera, 7 m higher, the nearer one lies 3.3 m below the line of sight; from the target, 1.8 m."""
    places, camera = {"far": [0, 60, -8], "near": [0, 46, -8]}, {**WIDE, "principal_px": [499.5, 499.5]}
    apart = field_of(*field_files(tmp_path, places, camera=camera))
    together = field_of(*field_files(tmp_path, {**places, "near": [4.5, 46, -8]}, camera=camera))
    assert [len(each.groups(each.plan.entries)) for each in (apart, together)] == [2, 1]


def test_an_idle_heliostat_hides_the_strip_that_it_subtends(tmp_path):
    """Face up, 2.76 m deep and 5 m nearer, it is seen 9.9° from above, and a little enlarged."""
    field = field_of(*field_files(tmp_path, {"far": [0, 120, -14], "near": [0, 115, -14]}))
    (share, hiders), (none, _) = map(field.hidden, field.plan.entries)
    assert (share, none) == pytest.approx((np.sin(np.arctan(21 / 115)) * 120 / 115, 0), rel=0.03)
    assert [entry.id for entry in hiders] == ["near"]


def test_the_plan_gives_groups_the_nights_length_and_a_map(tmp_path, cli, capsys):
    places = {**in_a_row(12), "<b>=behind": [0, -50, -14]}
    files = field_files(tmp_path, places, plan={"design": ONE_POSE, "timing": {"move_s": 100, "frame_s": 1}})
    said = []
    rows = jobs.plan_night(*files, tmp_path / "plan.csv", say=said.append)
    assert [row["group"] for row in rows] == [1] * 3 + [2] * 3 + [3] * 3 + [4] * 3
    # A take lasts 28 s. The second and the fourth group move ahead; the third stands beside the second, and must wait.
    assert [row["start_s"] for row in rows[::3]] == [100 + 70, 170 + 28 + 10, 208 + 28 + 100, 336 + 100]
    assert rows[0]["night_s"] == 436 + 28 + 100
    assert re.match(r"A night of \d+ min records 12 heliostats in 4 groups, at 100 s a move", said[0])
    assert "1 of the heliostats (<b>=behind) cannot show the target to the camera" in said[2]
    page = (tmp_path / "plan-map.html").read_text(encoding="utf-8")
    assert (page.count("<circle"), page.count('class="group"'), "<b>=" in page) == (13, 4, False)
    assert cli("rig", "plan", *files, "--map", tmp_path / "own.html", "--threads", 1) == (0, "")
    assert (tmp_path / "own.html").read_text(encoding="utf-8") == page
    assert cli("rig", "plan", *files, "--map", tmp_path / "own.png")[0] == 2


def test_the_keys_of_groups_and_timing_take_effect(tmp_path):
    def planned(groups=None, timing=None, **changes):
        keys = {"design": ONE_POSE, "groups": {"facet_px": 24, **(groups or {})}, "timing": timing or {}}
        rows = jobs.plan_night(*field_files(tmp_path, in_a_row(12), plan=keys, **changes))
        return rows[-1]["group"], rows[0]["night_s"]

    groups, usual_s = planned()
    assert 4 == groups < planned({"frame_margin": 0.2})[0] < planned({"most_heliostats": 1})[0] == 12
    assert planned(timing={"camera_move_s": 60})[1] > usual_s + 150
    assert planned(timing={"check_s": 53})[1] > usual_s + 150
    assert planned(mover={**COMMANDS, "at_once": 1})[1] == pytest.approx(24 * 30, abs=60)
    # This command turns the camera too, so no other group may move meanwhile.
    aiming = {"command": ["point", "{camera_azimuth_deg}"], "release_command": ["stow"]}
    assert planned(mover=aiming)[1] == pytest.approx(4 * (30 + 25 * 0.3 + 3 + 30) + 21)


def test_in_a_group_further_poses_make_up_for_a_margin_that_the_target_lacks(tmp_path):
    """At 300 m, 5 mrad moves a look by 3 m, and the target is 5.5 m high."""
    far, camera = {"id": "F", "centre_m": [0, 300, -14], "focal_length_m": 300}, {**WIDE, "focal_px": [9000, 9000]}
    alone, grouped = (
        jobs.plan_night(*write_files(tmp_path, [far], plan={"margin_mrad": 5, **keys}, camera=camera))
        for keys in ({}, {"groups": {}})
    )
    assert len(alone) == 1
    assert len({(row["look_u_m"] > 0, row["look_v_m"] > 0) for row in grouped}) == 4


def test_without_a_lens_the_plan_chooses_one_and_a_night_asks_for_it(tmp_path, cli):
    keys = {"design": ONE_POSE, "groups": {"facet_px": 30}}
    files, said = field_files(tmp_path, in_a_row(4), plan=keys, camera={**WIDE, "focal_px": None}), []
    assert 30 <= min(row["facet_px"] for row in jobs.plan_night(*files, say=said.append)) < 30.5
    focal_px = re.search(r"this plan takes focal_px = (\d+)", "".join(said))[1]
    status, errors = cli("capture", *files, "--simulate", "-o", tmp_path / "night")
    assert (status, f"for 30 px along a facet, {focal_px} or more" in errors) == (2, True)


def test_a_short_lens_and_a_missing_release_command_are_warned_of(tmp_path):
    files = field_files(tmp_path, in_a_row(4), plan={"groups": {}}, mover={"command": ["point"]})
    field = field_of(*files)
    staying, coarse = field.warnings(field.plan.entries)
    assert ("no `release_command`" in staying, "4 of the heliostats (H0, H1, H2, ...) have under 48 px" in coarse) == (
        True,
        True,
    )


def test_a_listed_heliostat_changes_the_layouts_and_slant_range_is_each_ones_own(tmp_path):
    listed = [{"id": "H1", "rows": 2}, {"id": "extra", "centre_m": [0, 80, -60]}]
    entries = {entry.id: entry for entry in field_of(*field_files(tmp_path, in_a_row(3), listed)).plan.entries}
    assert {name: each.heliostat.facet_count for name, each in entries.items()} == {
        "H1": 6,
        "extra": 9,
        "H0": 9,
        "H2": 9,
    }
    assert (entries["extra"].heliostat.focal_length_m, entries["H1"].centre_m.tolist()) == (100, [0, 56, -14])


@pytest.mark.parametrize(
    ("name", "old", "new", "told"),
    [
        ("plan.toml", "layout.csv", "none.csv", "none.csv: no such file"),
        ("plan.toml", "gap_m", "gaps_m", "[design] gaps_m"),
        ("plan.toml", "facet_px = 24", "facet_px = 0", "[groups] facet_px"),
        ("plan.toml", 'layout = "layout.csv"', "", "there are no heliostats"),
        ("layout.csv", "H1", "h0", "would share a folder"),
        ("rig.toml", "normal = [0, 1, 0]", "normal = [0, -1, 0]", "none of its heliostats can be recorded"),
        ("rig.toml", "principal_px", "#", "groups need the frame's size"),
        ("rig.toml", '["pan"]', '["pan", "{id}"]', "may hold only {camera_azimuth_deg}"),
    ],
)
def test_bad_field_files_are_named(tmp_path, cli, name, old, new, told):
    files = field_files(tmp_path, in_a_row(3))
    edit(tmp_path / name, old, new)
    status, errors = cli("rig", "plan", *files)
    assert (status, told in errors) == (2, True), errors


def test_a_layout_in_place_of_the_plan_is_told_what_to_write(tmp_path, cli):
    rig, _ = field_files(tmp_path, in_a_row(3))
    assert 'layout = "layout.csv"' in cli("rig", "plan", rig, tmp_path / "layout.csv")[1]


def test_the_example_field_is_planned_without_a_warning():
    field = field_of(ROOT / "acquisition" / "field-rig.toml", ROOT / "acquisition" / "field-plan.toml")
    assert (field.warnings(field.plan.entries), len(field.plan.entries), field.moves_ahead) == ([], 80, True)


@pytest.mark.parametrize(
    ("outline", "share"),
    [
        ({"diameter_m": 5.0}, 2 / np.pi * (np.arcsin(0.65) + 0.65 * np.sqrt(1 - 0.65**2))),
        ({"outline_m": [[-2.5, -1], [2.5, -1], [0, 1]]}, 1 - 0.35**2),
        ({"outline_m": [[0, -1], [5, -1], [5, 1], [0, 1]]}, 0.325),
    ],
    ids=["round", "triangle", "off centre"],
)
def test_coverage_is_a_share_of_the_true_outline(tmp_path, outline, share):
    """A flat mirror shows twice its size, so 3.25 m of its width see the target. That is made high enough for all."""
    flat = {**HELIOSTAT, "centre_m": [0, 60, 0], "facets": [{"centre_m": [0, 0, 0], **outline}], "looks_m": [[0, 0]]}
    screen = {"image_corners_m": corners(np.array([8, 30])).tolist()}
    changes = {"camera": {"position_m": [0, 0, 0]}, "target": {"size_m": [6.5, 20]}, "screen": screen}
    (row,) = jobs.plan_night(*write_files(tmp_path, [flat], plan={"design": {}}, **changes))
    assert row["coverage"] == pytest.approx(share, abs=0.015)
