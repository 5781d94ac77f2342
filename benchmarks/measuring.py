"""CPU time and peak memory of `measure`, beside SOFAST's. See docs/figures/measuring.md."""

import argparse
import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import cv2
import h5py
import numpy as np
from common import ONE_THREAD, command_seconds, machine, peak_megabytes, print_table, require, run_child

from heliofringe import jobs

ENLARGEMENT = 10


def measure_once(capture: str) -> None:
    """Reading, solving and writing the results; start-up and the report are left out."""
    import skimage.restoration._unwrap_2d  # noqa: F401  (start-up, though the job loads it late)

    measure = jobs.measure
    with tempfile.TemporaryDirectory() as out:
        started = time.process_time()
        measure(capture, out, report=False, threads=1)
        print(json.dumps({"cpu_s": time.process_time() - started, "peak_mb": peak_megabytes()}))


def enlarged_ensemble(sofast: Path, work: Path) -> dict[str, Path]:
    """SOFAST's ensemble files, with the frames interpolated to ten times their size."""
    recording = Path(shutil.copyfile(sofast / "measurement_ensemble.h5", work / "recording.h5"))
    camera = Path(shutil.copyfile(sofast / "camera_sofast_downsampled.h5", work / "camera.h5"))
    with h5py.File(recording, "r+") as file:
        group = file["MeasurementSofastFringe"]
        for name in ("mask_images", "fringe_images"):
            frames = np.moveaxis(group.pop(name)[()], 2, 0)
            group[name] = np.dstack([cv2.resize(frame, None, fx=ENLARGEMENT, fy=ENLARGEMENT) for frame in frames])
    with h5py.File(camera, "r+") as file:
        matrix = file["Camera/intrinsic_mat"][()] * ENLARGEMENT
        matrix[:2, 2] += (ENLARGEMENT - 1) / 2
        matrix[2, 2] = 1
        file["Camera/intrinsic_mat"][...] = matrix
        file["Camera/image_shape_xy"][...] = file["Camera/image_shape_xy"][()] * ENLARGEMENT
    return {
        "recording": recording,
        "camera": camera,
        "display": sofast / "display_distorted_2d.h5",
        "orientation": sofast / "spatial_orientation.h5",
        "facet": sofast / "Facet_lab_6x4.json",
        "ensemble": sofast / "Ensemble_lab_6x4.json",
        "response": sofast / "image_calibration.h5",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the reference data: a folder with sofast/, rendered/ and nights/")
    parser.add_argument("--opencsp", type=Path, help="a checkout of OpenCSP")
    parser.add_argument("--opencsp-python", default=sys.executable, help="a Python with OpenCSP's requirements")
    parser.add_argument("--baseline", type=Path, help="the src folder of another checkout, to run by turns")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = enlarged_ensemble(arguments.data / "sofast", Path(folder))
        nights = arguments.data / "nights"
        captures = {
            "ensemble, 2030 × 1540": jobs.import_sofast(out=Path(folder) / "capture", **files),
            "f0_single, 1920 × 1080": arguments.data / "rendered" / "f0_single",
            "f0_night, 2 poses of 900 × 900": arguments.data / "rendered" / "f0_night",
        }
        runs = {name: ([sys.executable, __file__, "--once", path], {}) for name, path in captures.items()}
        if arguments.baseline:
            other = {"PYTHONPATH": str(arguments.baseline)}
            # It imports the recording itself, since it may not read what this checkout writes.
            own = {name: str(path) for name, path in (files | {"out": Path(folder) / "baseline"}).items()}
            script = f"from heliofringe import jobs; jobs.import_sofast(**{own!r}); print(0)"
            run_child([sys.executable, "-c", script], **other)
            theirs = captures | {next(iter(captures)): own["out"]}
            runs |= {
                f"{name}, baseline": ([sys.executable, __file__, "--once", path], other)
                for name, path in theirs.items()
            }
        # The same rig and light as `wind`, and calm: the baseline measures it, though not rightly.
        runs["wind, 2 poses of 720 × 440"] = ([sys.executable, __file__, "--once", nights / "wind"], {})
        if arguments.baseline:
            runs["its calm twin, baseline"] = ([sys.executable, __file__, "--once", nights / "drift"], other)
        if arguments.opencsp:
            named = json.dumps({**files, "expected": arguments.data / "sofast" / "expected.json"}, default=str)
            command = [arguments.opencsp_python, Path(__file__).with_name("sofast_peer.py"), named, ENLARGEMENT]
            runs["SOFAST on the ensemble"] = (command, {"PYTHONPATH": str(arguments.opencsp), "MPLBACKEND": "Agg"})
        rounds = [
            {name: run_child(command, **ONE_THREAD, **environment) for name, (command, environment) in runs.items()}
            for _ in range(arguments.repeats)
        ]
    best = {name: min((run[name] for run in rounds), key=lambda result: result["cpu_s"]) for name in runs}
    print(machine(), end="\n\n")
    rows = [[name, f"{result['cpu_s']:.2f}", f"{result['peak_mb']:.0f}"] for name, result in best.items()]
    print_table(["capture", "CPU s", "peak MB"], rows)
    whole_s = command_seconds("measure", arguments.data / "rendered" / "f0_single")
    print(f"The whole command takes {whole_s:.1f} s on f0_single.")
    if arguments.opencsp:
        ours, *_, theirs = best.values()
        speed, memory = theirs["cpu_s"] / ours["cpu_s"], ours["peak_mb"] / theirs["peak_mb"]
        print(f"{speed:.1f} times SOFAST's speed, in {memory:.0%} of its memory")
        require(speed > 9 and memory < 0.27, "nine times SOFAST's speed, in about a fifth of its memory")


if __name__ == "__main__":
    measure_once(sys.argv[2]) if sys.argv[1:2] == ["--once"] else main()
