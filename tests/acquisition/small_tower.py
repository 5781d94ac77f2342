"""A rig profile and a night plan that are quick to simulate."""

import numpy as np
from support import normals_of, read_columns

from heliofringe import jobs
from heliofringe.acquisition.planning import plan_heliostat
from heliofringe.acquisition.rehearsal import Rehearsal
from heliofringe.acquisition.station import Station
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.rig.plan_toml import read_plan
from heliofringe.formats.rig.rig_toml import read_rig
from heliofringe.geometry.frames import angle_between

TABLES = {
    "target": {"centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [6.5, 5.5]},
    "camera": {"position_m": [0, 0.5, 7], "focal_px": [3000, 3000], "principal_px": [99.5, 89.5]},
    "screen": {"image_corners_m": [[-4.2, 3.3], [4.2, 3.3], [3.6, -3.1], [-3.6, -3.1]]},
    "projector": {"size_px": [640, 480]},
    "fringes": {"periods_x": [0.9, 8], "periods_y": [0.9, 8]},
}
DESIGN = {"rows": 3, "columns": 3, "facet_size_m": [1.0, 0.9], "gap_m": [0.03, 0.03], "focal_length_m": 57.0}
HELIOSTAT = {"id": "H1", "centre_m": [6, 55, -14]}
TWO_POSES = {**HELIOSTAT, "looks_m": [[-0.5, 0.3], [0.5, -0.3]]}


def write_files(folder, heliostats=(HELIOSTAT,), calibrations=(), plan=None, **changes):
    """`changes` are merged into the profile's tables, where None removes a key; and `plan` into the plan."""
    merged = {name: {**TABLES.get(name, {}), **changes.get(name, {})} for name in {**TABLES, **changes}}
    tables = {name: {key: value for key, value in table.items() if value is not None} for name, table in merged.items()}
    documents = {
        "rig.toml": {"format": 1, "calibrations": list(calibrations), **tables},
        "plan.toml": {"format": 1, "design": DESIGN, "heliostats": list(heliostats), **(plan or {})},
    }
    for name, document in documents.items():
        (folder / name).write_text(dump_toml(document), encoding="utf-8")
    return folder / "rig.toml", folder / "plan.toml"


def planned(rig_file, plan_file):
    rig = read_rig(rig_file)
    return rig, plan_heliostat(read_plan(plan_file, rig).entries[0], rig)


def virtual_station(folder, **changes):
    """The virtual devices with the heliostat in its first pose, the station that drives them, and the plan."""
    rig, plan = planned(*write_files(folder, **changes))
    devices = Rehearsal(rig, print)
    devices.turn(plan, plan.poses[0].normal)
    return devices, Station(devices, devices, devices, rig.profile.tables), plan


def worst_canting_error_mrad(capture, truth=None):
    if truth is None:
        truth = normals_of(read_columns(capture / "truth" / "facets.csv"))
    worst = 1e3 * np.max(angle_between(jobs.measure(capture, threads=1).canting_normals, truth))
    print(f"worst facet: {worst:.4f} mrad")
    return worst
