"""How many real cameras' descriptions record. See docs/figures/cameras.md."""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

from common import require

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from described_camera import SIZE_PX, DescribedCamera, as_sent, with_every_feature  # noqa: E402

from heliofringe.acquisition.cameras.camera import GenICamCamera  # noqa: E402
from heliofringe.acquisition.devices import DeviceError  # noqa: E402
from heliofringe.errors import InputError  # noqa: E402
from heliofringe.formats.rig.rig_toml import DeviceTable  # noqa: E402

# As the last user left the camera. An enumeration takes the entry at that place in its list.
LEFT = {**SIZE_PX, "PixelFormat": 0, "ExposureAuto": -1, "GainAuto": -1, "TestImageSelector": -1, "TestPattern": -1}
LEFT |= {"BinningVertical": 2, "DigitalShift": 1, "ReverseX": True, "AcquisitionFrameRateEnable": True}
LEFT |= {"ExposureTimeBaseAbs": 1.0, "TriggerSelector": 0, "TriggerMode": 0}
NEUTRAL = {
    "BinningVertical": (1, "X1", "Off"),
    "DigitalShift": (0,),
    "ReverseX": (False,),
    "TestImageSelector": ("Off",),
}


def outcome(producer: Path, xml: bytes, exposure_s: float | None, fill: int | None = None) -> tuple[str, str]:
    """With `fill`, the description is served as it is, over registers that all hold that byte."""
    fake = DescribedCamera(producer, with_every_feature(xml) if fill is None else xml, fill or 0)
    if fill is None:
        fake.power_up()
        fake.set("BinningVertical", 1)  # a model without binning never holds another value
        for name, value in LEFT.items():
            fake.set(name, value)
    before, wanted = (
        {name: fake.get(name) for name in LEFT},
        DeviceTable(exposure_s=exposure_s, timeout_s=0.1, retries=0),
    )
    try:
        with closing(GenICamCamera([producer], wanted)) as camera:
            for fake.level in (0.3, 0.7):
                if abs(camera.grab().mean() / camera.settings.full_scale - fake.level) > 0.01:
                    return "WRONG", "its frames do not show the scene"
            stuck = [name for name, values in NEUTRAL.items() if before[name] and fake.get(name) not in values]
            settings = camera.settings
    except (InputError, DeviceError) as error:
        return "refused", str(error)
    except Exception as error:
        return "CRASH", repr(error)
    changed = [name for name, value in before.items() if value is not None and fake.get(name) != value]
    if fill is None and (stuck or changed):
        return "WRONG", f"left on: {stuck}; not restored: {changed}"
    return "records", f"{settings.pixel_format}, {settings.trigger}, exposure {settings.exposure_s}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="searched for .xml files; identical ones count once")
    parser.add_argument("--only", default="", help="a part of the files' names")
    parser.add_argument("--blank", action="store_true", help="also serve each unchanged, over blank registers")
    arguments = parser.parse_args()
    files = sorted(
        path for folder in arguments.folders for path in folder.rglob("*.xml") if arguments.only in path.name
    )
    # The others describe frame grabbers.
    cameras = {data: path.stem for path in files if b'Name="AcquisitionStart"' in (data := path.read_bytes())}
    counts = Counter()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        producer = Path(folder) / "cameras.cti"
        subprocess.run(["gcc", "-shared", "-fPIC", "-o", producer, TESTS / "acquisition" / "producer.c"], check=True)
        for saved, name in cameras.items():
            xml = as_sent(saved)
            runs = {"exposure of 10 ms": outcome(producer, xml, 0.01)}
            if runs["exposure of 10 ms"][0] == "refused":
                runs["then without an exposure"] = outcome(producer, xml, None)
            if arguments.blank:
                runs |= {f"registers of {fill:#04x}": outcome(producer, xml, None, fill) for fill in (0, 255)}
            for run, (result, detail) in runs.items():
                print(f"{name}: {run}: {result}: {detail}", flush=True)
                counts[run, result] += 1
    print(f"{len(cameras)} descriptions")
    for (run, result), count in sorted(counts.items()):
        print(f"{run}: {count} {result}")
    require(counts["exposure of 10 ms", "records"] >= 0.95 * len(cameras), "95 % of the cameras record")


if __name__ == "__main__":
    main()
