"""Nights in groups: their timing on stand-ins, and their frames on the virtual tower."""

import errno
import json
import sys
import threading
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from acquisition.small_field import Witnessed, field_files, field_of, in_a_row, timed_night
from acquisition.small_tower import DESIGN, HELIOSTAT, write_files
from support import normals_of, read_columns

from heliofringe import jobs
from heliofringe.acquisition import storage
from heliofringe.acquisition.devices import DeviceError, WallClock
from heliofringe.acquisition.movers import NotMoved, Operator, SiteCommand, Skipped
from heliofringe.acquisition.night.fleet import Fleet
from heliofringe.acquisition.night.review import Background, Review
from heliofringe.acquisition.night.timing import timetable
from heliofringe.acquisition.rehearsal import Rehearsal
from heliofringe.formats.rig.night_keys import MoverTable
from heliofringe.geometry.frames import angle_between

TWO_POSES = {"design": {**DESIGN, "looks_m": [[-0.5, 0], [0.5, 0]]}}


def frames_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.tif")}


def test_others_move_during_a_take_only_out_of_view_and_the_night_takes_its_planned_time(tmp_path):
    field = field_of(*field_files(tmp_path, places := in_a_row(12), plan=TWO_POSES))
    tower = Witnessed(field)
    assert all(each.finished for each in timed_night(field, tmp_path / "night", tower).values())
    meanwhile = 0
    for end_s, ids in tower.takes:
        middle_m, start_s = np.mean([places[name][0] for name in ids]), end_s - 23 * 0.3
        for name, place in places.items():
            sent_s, _, pose = max(
                (each for each in tower.orders if each[1] == name and each[0] < end_s),
                default=(-99, 0, None),
                key=lambda each: each[0],
            )
            if name in ids:
                assert sent_s + 30 <= start_s + 1e-6
            elif pose is not None or sent_s + 30 > start_s:
                meanwhile += 1
                assert abs(place[0] - middle_m) > 280 / 2300 * 59 + 1.6  # half the frame, and half a mirror
    assert meanwhile >= 12
    assert [ids[0] for _, ids in tower.takes[::2]] == ["H0", "H6", "H3", "H9"]
    # The stand-in is told the projector's delay and response, which spares it 21 s.
    assert tower.tower.time_s + 21 == pytest.approx(timetable(field, field.groups(field.plan.entries)).length_s, abs=1)


def test_slow_measuring_does_not_delay_a_take_and_only_what_failed_is_taken_again(tmp_path):
    field = field_of(*field_files(tmp_path, in_a_row(6), plan=TWO_POSES))
    quick, slow = Witnessed(field), Witnessed(field, stuck=["H1", "H2"])
    timed_night(field, tmp_path / "quick", quick)
    outcomes = timed_night(field, tmp_path / "slow", slow, measure_s=500)
    assert slow.takes[:4] == quick.takes
    assert [ids for _, ids in slow.takes[4:]] == [["H1", "H2"]] * 2
    assert {name: each.folder.name for name, each in outcomes.items() if each.finished and name < "H4"} == {
        "H0": "H0+2",
        "H1": "H1+1",
        "H2": "H1+1",
        "H3": "H3+2",
    }
    assert tomllib.loads((tmp_path / "slow/H0+2/capture.toml").read_text())["leave_out"] == ["H1", "H2"]


@pytest.mark.parametrize(("fault", "frame"), [(DeviceError("gone"), 30), (OSError(errno.ENOSPC, "full"), 80)])
def test_a_field_resumes_its_begun_groups_and_loses_no_frame(tmp_path, fault, frame):
    field, out = field_of(*field_files(tmp_path, in_a_row(12), plan=TWO_POSES)), tmp_path / "night"
    tower, counted = Witnessed(field, stuck=["H1"]), iter(range(999))
    grab = tower.grab

    def failing():
        if next(counted) == frame:
            raise fault
        return grab()

    tower.grab = failing
    with pytest.raises(OSError, match=r"gone|full"):
        timed_night(field, out, tower, measure_s=500)
    kept, accepted, begun = frames_in(out), len(tower.takes), {path.name for path in out.iterdir()}
    outcomes = timed_night(field, out, tower := Witnessed(field))
    assert (len(outcomes), all(each.finished for each in outcomes.values())) == (12, True)
    assert kept.items() <= frames_in(out).items()
    assert {"H0+2", "H6+2"} <= begun < {each.folder.name for each in outcomes.values()}
    assert outcomes["H1"].folder != outcomes["H0"].folder == outcomes["H2"].folder
    assert [pose for _, name, pose in tower.orders if name == "H1"] == [0, 1, None]
    assert list(out.rglob("unfinished.json")) == []
    assert len(tower.takes) == 2 * len(list(out.iterdir())) - accepted
    assert timed_night(field, out, Witnessed(field)) == {}


@pytest.mark.parametrize(("refusal", "finished"), [(NotMoved("the head is stuck"), True), (Skipped("skipped"), False)])
def test_a_whole_group_that_failed_gets_another_turn_unless_the_operator_skipped_it(tmp_path, refusal, finished):
    field, refusals = field_of(*field_files(tmp_path, in_a_row(3), plan=TWO_POSES)), [refusal]
    tower = Witnessed(field)

    def aim(direction):
        if refusals:
            raise refusals.pop()

    tower.aim = aim
    assert [each.finished for each in timed_night(field, tmp_path / "night", tower).values()] == [finished] * 3
    assert [path.name for path in (tmp_path / "night").iterdir()] == ["H0+2"]


def test_a_draft_that_another_plan_made_needless_no_longer_counts_as_interrupted(tmp_path):
    field, out = (
        field_of(*field_files(tmp_path, in_a_row(3), plan=TWO_POSES, checks={"retakes": 0})),
        tmp_path / "night",
    )
    outcomes = timed_night(field, out, Witnessed(field, stuck=in_a_row(3)))
    assert [each.note for each in outcomes.values()] == ["drive fault"] * 3
    field = field_of(*field_files(tmp_path, in_a_row(3), plan=TWO_POSES, camera={"focal_px": [2300, 2300]}))
    assert {each.folder.name for each in timed_night(field, out, Witnessed(field)).values()} == {"H0", "H1", "H2"}
    assert [path.name for path in (out / "H0+2").iterdir()] == ["superseded.json"]


@pytest.mark.parametrize("name", ["x0_1.tif", "take.json", "unfinished.json", "unchecked.toml", "capture.toml"])
@pytest.mark.parametrize("for_long", [False, True], ids=["briefly", "for long"])
def test_a_held_file_is_tried_again_and_then_costs_only_its_capture(tmp_path, monkeypatch, name, for_long):
    files = write_files(tmp_path, [{**HELIOSTAT, "id": each, "looks_m": [[0, 0]]} for each in ("held", "free")])
    field, replace, refused = field_of(*files), Path.replace, []

    def scanned(source, target):
        if "held" in target.parts and target.name == name and (for_long or len(refused) < 2):
            refused.append(target)
            raise PermissionError(errno.EACCES, "The file is being used by another process", str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", scanned)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    held = timed_night(field, tmp_path / "night", Witnessed(field))["held"]
    assert (held.finished, "another program may be holding" in held.note) == (not for_long, for_long)
    assert (tmp_path / "night/free/capture.toml").exists()
    monkeypatch.undo()
    timed_night(field, tmp_path / "night", Witnessed(field))
    assert (tmp_path / "night/held/capture.toml").exists()


def test_a_full_disk_is_not_waited_for():
    def write():
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space") as raised:
        storage.patiently(write)
    assert not isinstance(raised.value, storage.Held)


def test_the_sites_commands_run_side_by_side_and_the_head_has_its_own(tmp_path):
    """Each command ends only once all three have begun."""
    script = (
        "import os, sys, time; open(sys.argv[1] + '.began', 'w')\n"
        "while sum(name.endswith('.began') for name in os.listdir()) < 3: time.sleep(0.01)"
    )
    python, note = [sys.executable, "-S", "-c"], "import sys; print(*sys.argv[1:], file=open('head.txt', 'w'))"
    head = [*python, note, "{camera_azimuth_deg}", "{camera_elevation_deg}"]
    table = MoverTable(
        command=[*python, script, "{id}"], camera_command=head, settle_s=0, camera_settle_s=0, timeout_s=20
    )
    field = field_of(*field_files(tmp_path, in_a_row(3), plan=TWO_POSES))
    (group,) = field.groups(field.plan.entries)
    with closing(SiteCommand(table, tmp_path, WallClock())) as site:
        assert Fleet(field, site, site.aim, print).bring(group, 0) == {}
    azimuth_deg, elevation_deg = map(float, (tmp_path / "head.txt").read_text().split())
    assert (np.sin(np.radians(azimuth_deg)), elevation_deg) == pytest.approx(
        (0, -np.degrees(np.arctan(21 / 55))), abs=0.2
    )


def test_an_operator_gets_one_prompt_for_a_group(tmp_path):
    field, questions = field_of(*field_files(tmp_path, in_a_row(3), plan=TWO_POSES, mover={})), []
    operator = Operator(lambda question: questions.append(question) or "", print, print)
    fleet, (group,) = Fleet(field, operator, operator.aim_meanwhile, print), field.groups(field.plan.entries)
    assert fleet.bring(group, 0) == fleet.bring(group, 1) == {}
    assert [(each.count("Turn H"), "Aim the camera" in each) for each in questions] == [(3, True), (3, False)]


def test_reviews_run_behind_the_recording_and_are_dropped_on_closing():
    began, reported = threading.Event(), []

    def endless(draft, workers):
        began.set()
        while not reported.append(workers.threads):
            workers.report("Measuring", 0, 1)
        return Review()

    with closing(Background(3, WallClock(), endless)) as background:
        background.add("first")
        assert began.wait(20)
        assert list(background.reviews(wait=False)) == []
    assert set(reported) <= {2}


def test_a_windy_group_is_measured_and_the_one_that_never_turned_is_taken_again(tmp_path, monkeypatch):
    files, night = (
        field_files(tmp_path, in_a_row(3), plan={"design": {**DESIGN, "looks_m": [[0, 0]]}}),
        tmp_path / "night",
    )
    move, deaf = Rehearsal.move, ["H1"]
    monkeypatch.setattr(
        Rehearsal, "move", lambda self, plan, pose: deaf.pop() if plan.id in deaf else move(self, plan, pose)
    )
    outcomes = jobs.capture(*files, out=night, simulate=True, sway_mrad=0.2, threads=2)
    assert [(each.folder.name, each.finished) for each in outcomes] == [("H0+2", True), ("H1", True), ("H0+2", True)]
    assert (night / "night.csv").read_text().splitlines()[2].startswith("H1,H1,yes,")
    results = jobs.measure(night / "H0+2", spfs=48, threads=1)
    assert list(results) == ["H0", "H2"]
    for name, result in results.items():
        truth = normals_of(read_columns(night / "H0+2/truth" / name / "facets.csv"))
        assert 1e3 * np.sqrt(np.mean(angle_between(result.canting_normals, truth) ** 2)) < 0.025


def test_heliostats_near_the_tower_stand_at_different_angles_in_the_frame_and_are_found(tmp_path):
    places = {f"H{k}": [30 * np.sin(0.17 * k), 30 * np.cos(0.17 * k), -55] for k in range(-1, 4)}
    files = field_files(
        tmp_path, places, camera={"focal_px": [2400, 2400], "principal_px": [499.5, 149.5]}, checks={"retakes": 0}
    )
    outcomes = jobs.capture(*files, out=tmp_path / "night", simulate=True, threads=1)
    (folder,) = {each.folder for each in outcomes}
    for name, measurement in jobs.measure(folder, spfs=48).items():
        truth = normals_of(read_columns(folder / "truth" / name / "facets.csv"))
        assert measurement.canting_normals == pytest.approx(truth, abs=2e-4) and measurement.seen.all()
    assert [each.finished for each in outcomes] == [True] * 5


def test_in_a_group_each_is_held_to_the_limit_on_movement(tmp_path):
    checks, plan = {"most_movement_mrad": 0.2, "retakes": 0}, {"design": {**DESIGN, "looks_m": [[0, 0]]}}
    files = field_files(tmp_path, in_a_row(3), plan=plan, checks=checks)
    outcomes = jobs.capture(*files, out=tmp_path / "night", simulate=True, sway_mrad=0.2, threads=1)
    assert [(each.finished, each.note[:16]) for each in outcomes] == [(False, "the mirror moved")] * 3
    assert len({each.note for each in outcomes}) > 1  # two may agree to the digits shown


def test_a_moved_projector_is_announced_and_beyond_the_limit_stops_the_night(tmp_path, cli):
    files, said = write_files(tmp_path, checks={"most_projector_drift_m": 0.1}), []
    status, errors = cli("capture", *files, "--simulate", "--trouble", "projector-drift", "-o", tmp_path / "night")
    assert (status, "THE PROJECTOR HAS MOVED" in errors, "Map the screen again" in errors) == (1, True, True)
    assert json.loads((tmp_path / "night/H1/unfinished.json").read_text())["takes"] == []
    files = write_files(tmp_path)
    (outcome,) = jobs.capture(
        *files, out=tmp_path / "night", simulate=True, troubles="projector-drift", say=said.append
    )
    assert (outcome.finished, "the projector had moved by 0.1" in outcome.note) == (True, True)
    assert sum("THE PROJECTOR HAS MOVED" in line for line in said) == 1
