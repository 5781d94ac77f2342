"""A field's night on a simulated clock: in groups, and one heliostat at a time.

    python benchmarks/field_night.py                 the planner and the sequence, with stand-ins for the pixels
    python benchmarks/field_night.py --render 3 40   those groups at full size, measured against their truth

The first runs the real planner, schedule, exposure, probing, takes and files. Its camera has 32 × 32 even pixels, so
judging a take and measuring a capture are replaced by their times and by a share of failures, as stated below.
"""

import argparse
import tempfile
import time
from collections import deque
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import machine, print_table, require

from heliofringe.acquisition.checks import Verdict, judge
from heliofringe.acquisition.movers import NotMoved
from heliofringe.acquisition.night.drafts import NightFolder
from heliofringe.acquisition.night.fleet import Fleet
from heliofringe.acquisition.night.groups import Field
from heliofringe.acquisition.night.review import Background, Review, review
from heliofringe.acquisition.night.schedule import Night
from heliofringe.acquisition.night.timing import hours_and_minutes, timetable
from heliofringe.acquisition.rehearsal import Rehearsal, virtual_mirror
from heliofringe.acquisition.sequence import Recorder
from heliofringe.acquisition.station import Station
from heliofringe.calibration.response import Response
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.rig.plan_toml import read_plan
from heliofringe.formats.rig.rig_toml import read_rig
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.geometry.frames import angle_between
from heliofringe.jobs.shared.common import working
from heliofringe.simulation.troubles import Troubles

NIGHT_S = 8 * 3600
TARGET_HEIGHT_M = 60.0  # above the heliostats' pivots
ROW_PITCH_M, SIDE_PITCH_M, HALF_SECTOR_DEG = 7.5, 10.5, 60.0
MEASURE_S = 30.0  # for each pose of a capture, in the background
STUCK, BAD_TAKES, REFUSED = 0.01, 0.03, 0.03  # of moves, of takes, and of heliostats when they are measured
_GRAIN = np.random.default_rng(0).integers(20, 60, (32, 32))
WIND = Troubles(sway_mrad=0.15)

CLOCKED = ["group size", "groups", "poses", "least facet px", "planned", "rehearsed", "finished within 8 h"]
RENDERED = ["group", "range, m", "measured", "poses", "coverage", "RMS mrad: median, worst heliostat"]
RENDERED += ["RMS mrad of facets 90 % seen", "within 2 u", "check, CPU s a pose", "measuring, CPU s a pose"]

RIG = {
    "format": 1,
    "target": {"centre_m": [0.0, 0.0, 0.0], "normal": [0.0, 1.0, 0.0], "size_m": [8.0, 7.0]},
    "camera": {"position_m": [0.0, 0.5, 7.0], "focal_px": [15000.0, 15000.0], "principal_px": [2735.5, 1823.5]},
    "screen": {"image_corners_m": [[-5.0, 4.2], [5.0, 4.2], [4.5, -4.0], [-4.5, -4.0]]},
    "mover": {
        "command": ["field-control", "point", "--id={id}", "{azimuth_deg}", "{elevation_deg}"],
        "release_command": ["field-control", "stow", "--id={id}"],
        "camera_command": ["pan-tilt", "{camera_azimuth_deg}", "{camera_elevation_deg}"],
    },
}
PLAN = {
    "format": 1,
    "layout": "layout.csv",
    "margin_mrad": 5.0,  # the virtual mirrors have 1.5 mrad RMS of canting error, and bowed facets
    "timing": {"move_s": 30.0, "camera_move_s": 10.0, "frame_s": 0.3, "check_s": 5.0},
    "design": {
        "rows": 5,
        "columns": 5,
        "facet_size_m": [1.0, 1.0],
        "gap_m": [0.02, 0.02],
        "focal_length_m": "slant-range",
    },
}


def staggered_field() -> list[list]:
    """Rings from 60 to 300 m from the tower's foot, in zones within which every other ring is set half a step aside."""
    rows, step = [], np.inf
    for ring, radius in enumerate(np.arange(60.0, 300.1, ROW_PITCH_M)):
        if radius * step > 1.25 * SIDE_PITCH_M:
            step = 0.9 * SIDE_PITCH_M / radius
        bearings = (np.arange(-200, 200) + ring % 2 / 2) * step
        for number, bearing in enumerate(bearings[np.abs(bearings) <= np.radians(HALF_SECTOR_DEG)], start=1):
            rows.append([f"R{ring + 1}-{number}", radius * np.sin(bearing), radius * np.cos(bearing), -TARGET_HEIGHT_M])
    return rows


def field_in(folder: Path, most_heliostats: int = 40) -> Field:
    write_rows(folder / "layout.csv", ["id", "east_m", "north_m", "up_m"], staggered_field())
    (folder / "rig.toml").write_text(dump_toml(RIG))
    (folder / "plan.toml").write_text(
        dump_toml({**PLAN, "groups": {"facet_px": 48, "most_heliostats": most_heliostats}})
    )
    rig = read_rig(folder / "rig.toml")
    return Field(read_plan(folder / "plan.toml", rig), rig)


def quiet(line: str) -> None:
    pass


class Dawn(Exception):
    pass


class EvenTower(Rehearsal):
    """Every pixel shows the pattern's mean. A frame takes the plan's time, on top of the wait for the projector."""

    def __init__(self, field: Field, stuck: float = STUCK, bad_takes: float = BAD_TAKES) -> None:
        super().__init__(field.rig, quiet, field=field)
        self._stuck, self._bad_takes = stuck, bad_takes
        self.settings, self.size_px = replace(self.settings, region_px=(0, 0, 32, 32)), (64, 64)
        self.timing, self.luck, self._grey = field.plan.timing, np.random.default_rng(0), 0.0

    def show(self, image):
        self._grey = image.mean() / 255

    def grab(self):
        self.sleep(self.timing.frame_s)
        return (_GRAIN + min(3000 * self._grey**2.2 * self.settings.exposure_s / 0.1, 4000)).astype(np.uint16)

    def move(self, plan, pose):
        if self.luck.uniform() < self._stuck:
            raise NotMoved("the drive did not answer")

    def judge(self, take, limits, aimed):
        if self.tower.time_s > NIGHT_S:
            raise Dawn
        self.sleep(self.timing.check_s)
        return Verdict(problems=["a car's lights"] * (self.luck.uniform() < self._bad_takes))


class TimedBackground:
    """One capture after another, on the simulated clock."""

    def __init__(self, tower: EvenTower, measure_s: float = MEASURE_S, refused: float = REFUSED) -> None:
        self._measure_s, self._refused = measure_s, refused
        self._tower, self._queue, self._free_s, self.passed_s = tower, deque(), 0.0, []

    def add(self, draft):
        self._free_s = max(self._free_s, self._tower.tower.time_s) + self._measure_s * len(draft.takes)
        self._queue.append((draft, self._free_s))

    def reviews(self, *, wait):
        while self._queue and (wait or self._queue[0][1] <= self._tower.tower.time_s):
            draft, ready_s = self._queue.popleft()
            self._tower.sleep(max(ready_s - self._tower.tower.time_s, 0))
            failed = {name: "dew" for name in draft.live if self._tower.luck.uniform() < self._refused}
            passed = {name: "" for name in draft.live if name not in failed}
            self.passed_s += [ready_s] * len(passed)
            yield draft, Review(passed=passed, failed=failed)


def rehearse(field: Field, out: Path) -> tuple[np.ndarray, float]:
    """The time at which each heliostat was finished, and the night's length."""
    tower, folder = EvenTower(field), NightFolder(out, field, quiet, simulated=True, alone=False)
    station, background = Station(tower, tower, tower, field.rig.profile.tables), TimedBackground(tower)
    recorder = Recorder(station, Fleet(field, tower, tower.aim, quiet), quiet, tower.judge)
    with suppress(Dawn):
        Night(folder, recorder, background, quiet).run(folder.drafts(field.plan.entries))
    return np.array(background.passed_s), tower.tower.time_s


def on_the_clock(most_heliostats: int, folder: Path) -> list[str]:
    began = time.process_time()
    field = field_in(folder, most_heliostats)
    groups = field.groups(field.plan.entries)
    planned_s, planning_s = timetable(field, groups).length_s, time.process_time() - began
    finished_s, length_s = rehearse(field, folder / "night")
    plans = [plan for group in groups for plan in group.plans]
    return [
        f"up to {most_heliostats}",
        f"{len(groups):,}",
        f"{np.mean([group.pose_count for group in groups]):.1f}",
        f"{min(plan.facet_px for plan in plans):.1f}",
        f"{hours_and_minutes(planned_s)} ({planning_s:.0f} CPU s)",
        "ended at 8 h" if length_s > NIGHT_S else hours_and_minutes(length_s),
        f"{np.count_nonzero(finished_s <= NIGHT_S):,} of {len(plans):,}",
    ]


def rendered(number: int, folder: Path) -> list[str]:
    """The projector's delay and response are given, which spares some 70 frames."""
    field, spent, results = field_in(folder), {}, {}
    group = field.groups(field.plan.entries)[number - 1]
    tower, greys = Rehearsal(field.rig, quiet, WIND, field), np.arange(256)
    tower.set_exposure(0.25)
    response = Response(greys, (greys / 255) ** 2.2)
    station = Station(tower, tower, tower, field.rig.profile.tables, response, delay_s=0.15, period_s=0.0)

    def timed(name, work):
        def call(*arguments):
            began = time.process_time()
            result = work(*arguments)
            results.update(getattr(result, "measurements", {}))
            spent[name] = spent.get(name, 0) + time.process_time() - began
            return result

        return call

    night_folder = NightFolder(folder / "night", field, print, simulated=True, alone=False)
    (draft,) = night_folder.drafts(group.entries)
    with working(1, None), closing(Background(1, tower, timed("review", review))) as background:
        recorder = Recorder(station, Fleet(field, tower, tower.aim, quiet), print, timed("judge", judge))
        Night(night_folder, recorder, background, print).run([draft])
    plans = [plan for plan in group.plans if plan.id in results]
    errors = [angle_between(results[plan.id].canting_normals, virtual_mirror(plan).canting_normals) for plan in plans]
    coverage = np.array([results[plan.id].coverage for plan in plans])
    rms_mrad = 1e3 * np.sqrt(np.nanmean(np.square(errors), axis=1))
    uncertainty = np.array([results[plan.id].canting_uncertainty for plan in plans])
    ranges = [np.hypot(*plan.entry.centre_m[:2]) for plan in group.plans]
    return [
        str(number),
        f"{min(ranges):.0f} to {max(ranges):.0f}",
        f"{len(plans)} of {len(group.plans)}",
        str(group.pose_count),
        f"{coverage.mean():.0%}",
        f"{np.median(rms_mrad):.3f}, {rms_mrad.max():.3f}",
        f"{1e3 * np.sqrt(np.mean(np.square(errors)[coverage >= 0.9])):.3f}",
        f"{np.nanmean((np.array(errors) <= 2 * uncertainty)[coverage > 0]):.0%}",
        *(f"{spent[name] / group.pose_count:.1f}" for name in ("judge", "review")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--render", type=int, nargs="+", metavar="GROUP", help="by their numbers in the plan")
    parser.add_argument("--most", type=int, nargs="+", default=[40, 1], help="heliostats in a group")
    parser.add_argument("--keep", type=Path, help="a new folder for the files, which are otherwise deleted")
    options = parser.parse_args()
    print(f"Simulated. {machine()}\n")
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        if options.render:
            print_table(RENDERED, [rendered(number, folder / f"group{number}") for number in options.render])
        else:
            print_table(CLOCKED, rows := [on_the_clock(most, folder / f"most{most}") for most in options.most])
            finished = max(int(row[-1].split()[0].replace(",", "")) for row in rows)
            require(finished >= 1100 or max(options.most) < 40, "over 1,100 heliostats in a night")


if __name__ == "__main__":
    main()
