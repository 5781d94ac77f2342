"""Render sample_data/capture and sample_data/spots again from the virtual rig."""

import shutil
from datetime import datetime
from pathlib import Path

import numpy as np

from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.formats.images import encode_png
from heliofringe.geometry.sun import sun_direction
from heliofringe.simulation.daytime import SPOT_CORNERS_PX, spot_photos
from heliofringe.simulation.night import sample_night

SAMPLE = Path(__file__).parents[1] / "sample_data"
TIMES = [datetime.fromisoformat(f"2026-03-20T{hour}-07:00") for hour in ("09:00", "12:30", "15:30")]
AIMS_M = np.array([[0.25, -0.1], [-0.15, 0.2], [0.1, 0.3]])

for name in ("capture", "spots"):
    shutil.rmtree(SAMPLE / name, ignore_errors=True)
night = sample_night()
write_simulated_capture(SAMPLE / "capture", night)

background, photos = spot_photos(night, [sun_direction(night.site, time) for time in TIMES], AIMS_M)
names = [f"{time:%H%M}.png" for time in TIMES]
(SAMPLE / "spots").mkdir()
for name, image in zip(["background.png", *names], [background, *photos], strict=True):
    (SAMPLE / "spots" / name).write_bytes(encode_png(image))
header = {"format": 1, "simulated": True, "target_corners_px": SPOT_CORNERS_PX.tolist(), "background": "background.png"}
spots = [{"image": name, "taken": time} for name, time in zip(names, TIMES, strict=True)]
(SAMPLE / "spots" / "spots.toml").write_text(dump_toml({**header, "spots": spots}), encoding="utf-8")
