"""Plans from a layout file, and nights on stand-ins that only take time."""

from acquisition.small_tower import DESIGN, write_files
from field_night import EvenTower, TimedBackground

from heliofringe.acquisition.movers import NotMoved
from heliofringe.acquisition.night.drafts import NightFolder
from heliofringe.acquisition.night.fleet import Fleet
from heliofringe.acquisition.night.groups import Field
from heliofringe.acquisition.night.schedule import Night
from heliofringe.acquisition.sequence import Recorder
from heliofringe.acquisition.station import Station
from heliofringe.calibration.response import LINEAR
from heliofringe.formats.rig.plan_toml import read_plan
from heliofringe.formats.rig.rig_toml import read_rig
from heliofringe.formats.tabular.csv_writing import write_rows

WIDE = {"focal_px": [2300, 2300], "principal_px": [279.5, 99.5]}  # three heliostats side by side, at 57 m
COMMANDS = {"command": ["point", "{id}"], "release_command": ["stow", "{id}"], "camera_command": ["pan"]}


def in_a_row(count):
    return {f"H{index}": [4.2 * (index - (count - 1) / 2), 55 + index % 2, -14] for index in range(count)}


def field_files(folder, places, heliostats=(), plan=None, **changes):
    write_rows(folder / "layout.csv", ["id", "east_m", "north_m", "up_m"], ([k, *v] for k, v in places.items()))
    keys = {"layout": "layout.csv", "design": {**DESIGN, "focal_length_m": "slant-range"}, "groups": {"facet_px": 24}}
    return write_files(folder, heliostats, plan=keys | (plan or {}), **{"camera": WIDE, "mover": COMMANDS, **changes})


def field_of(rig_file, plan_file):
    rig = read_rig(rig_file)
    return Field(read_plan(plan_file, rig), rig)


class Witnessed(EvenTower):
    """It notes every order and every take, and the heliostats that are `stuck` fail once."""

    def __init__(self, field, stuck=()):
        super().__init__(field, stuck=0, bad_takes=0)
        self.orders, self.takes, self.stuck_once = [], [], set(stuck)

    def start(self, orders):
        self.orders += [(self.tower.time_s, order.plan.id, order.pose) for order in orders]
        return super().start(orders)

    def move(self, plan, pose):
        if plan.id in self.stuck_once:
            self.stuck_once.remove(plan.id)
            raise NotMoved("drive fault")

    def judge(self, take, limits, aimed):
        self.takes.append((self.tower.time_s, [plan.id for plan, _ in aimed]))
        return super().judge(take, limits, aimed)


def timed_night(field, out, tower, measure_s=0.0):
    folder = NightFolder(out, field, print, simulated=True, alone=False)
    tower.set_exposure(0.1)
    station = Station(tower, tower, tower, field.rig.profile.tables, LINEAR, delay_s=0.0, period_s=0.0)
    recorder = Recorder(station, Fleet(field, tower, tower.aim, print), print, tower.judge)
    night = Night(folder, recorder, TimedBackground(tower, measure_s=measure_s, refused=0), print)
    night.run(folder.drafts(field.plan.entries))
    folder.tidy()
    return night.outcomes
