"""How time and memory grow when one thing about a job is ten times as large. See docs/figures/measuring.md."""

import json
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from common import ONE_THREAD, machine, peak_megabytes, print_table, run_child

from heliofringe import FluxSettings, jobs
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.simulation.groups import group_at
from heliofringe.simulation.mirror import random_heliostat
from heliofringe.simulation.night import framing_camera, sample_night
from heliofringe.simulation.rig import Sensor


def capture(folder: Path, *, side: int = 5, poses: int = 1, enlarged: float = 1) -> str:
    """A simulated heliostat of 5 m with `side` × `side` facets, seen by a megapixel that may be `enlarged`."""
    night, sensor = sample_night(), Sensor((1000, 1000))
    centres, centre = even_centres(side, 5 / side), night.mirror.centre_m
    design = Heliostat(
        "G", Grid(centres, centres[::-1], np.full(2, 5 / side - 0.02)).facets(), float(np.linalg.norm(centre))
    )
    mirror = random_heliostat(design, centre, 0, canting_std=1e-3, slope_std=5e-4)
    camera = framing_camera(night.camera.position, mirror, sensor, fill=0.85, roll=0.01)
    night = replace(night, mirror=mirror, sensor=sensor, camera=camera, screen_photos=False, calibrated=False)
    write_simulated_capture(folder, replace(night, looks_m=np.random.default_rng(0).uniform(-0.3, 0.3, (poses, 2))))
    for path in folder.glob("pose*/*.tif") if enlarged != 1 else ():
        frame = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        cv2.imwrite(
            str(path), cv2.resize(frame, None, fx=enlarged**0.5, fy=enlarged**0.5), [cv2.IMWRITE_TIFF_COMPRESSION, 8]
        )
    return str(folder)


def group(folder: Path, count: int) -> str:
    """Heliostats of nine facets in a row, in one pose. The frames grow with their number."""
    centres = even_centres(3, 1.22)
    design = Heliostat("G", Grid(centres, centres[::-1], np.full(2, 1.2)).facets(), 200.0)
    night = group_at([design] * count, 200.0, facet_px=48)
    write_simulated_capture(folder, replace(night, looks_m=night.looks_m[:1], screen_photos=False))
    return str(folder)


def once(job: str, arguments: list[Any], options: dict[str, Any]) -> None:
    function = getattr(jobs, job)
    if job == "flux":
        function(arguments[0], sun_direction=options["sun_direction"], settings=FluxSettings(rays=1000))  # start-up
        options["settings"] = FluxSettings(**options["settings"])
    started = time.process_time()
    function(*arguments, **options)
    print(json.dumps([time.process_time() - started, peak_megabytes()]))


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        work, quiet = Path(temporary), {"report": False, "threads": 1}
        usual, out = capture(work / "usual"), str(work / "out")
        jobs.measure(usual, work / "kept", report=False)
        kept, table = str(work / "kept" / "measurement.h5"), str(work / "points.csv")

        def measure(folder: str, **options: int) -> tuple[Any, ...]:
            return "measure", [folder, out], {**quiet, **options}

        def flux(cell_m: float) -> tuple[Any, ...]:
            return "flux", [kept, out], {**quiet, "sun_direction": [0, -1, 2], "settings": {"cell_m": cell_m}}

        def init(name: str) -> tuple[Any, ...]:
            bare = shutil.copytree(work / name, work / f"bare {name}", ignore=shutil.ignore_patterns("*.toml"))
            return "init", [str(bare)], {"threads": 1}

        pairs = {
            "`measure`: 1 to 10 megapixels": [measure(usual), measure(capture(work / "pixels", enlarged=10))],
            "`measure`: 25 to 256 facets": [measure(usual), measure(capture(work / "facets", side=16))],
            "`measure`: 1 to 10 poses": [measure(usual), measure(capture(work / "poses", poses=10))],
            "`measure`: 3 to 30 heliostats": [measure(group(work / f"{count} heliostats", count)) for count in (3, 30)],
            "`measure`: 144 to 480 SPFS": [measure(usual), measure(usual, spfs=480)],
            "`init`: 1 to 10 poses": [init("usual"), init("poses")],
            "`export`: 48 to 152 SPFS": [("export", [kept, table], {"spfs": spfs}) for spfs in (48, 152)],
            "`flux`: cells of 50 to 16 mm": [flux(0.05), flux(0.0158)],
        }
        rows = []
        for name, runs in pairs.items():
            small, large = (run_child([sys.executable, __file__, json.dumps(run)], **ONE_THREAD) for run in runs)
            seconds, megabytes = zip(small, large, strict=True)
            rows.append([name, "{:.2g} to {:.2g}".format(*seconds), f"{seconds[1] / seconds[0]:.1f}"])
            rows[-1] += ["{:.0f} to {:.0f}".format(*megabytes), f"{megabytes[1] / megabytes[0]:.1f}"]
    print(machine(), end="\n\n")
    print_table(["job", "CPU s", "ratio", "peak MB", "ratio"], rows)


if __name__ == "__main__":
    once(*json.loads(sys.argv[1])) if sys.argv[1:] else main()
