"""Real surfaces against real photos, from the PAINT database."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest

from heliofringe import FluxSettings, jobs, read_measurement
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.imports.paint.properties import read_properties
from heliofringe.formats.imports.paint.tower import read_tower
from heliofringe.formats.results.spot_summaries import comparison_summary
from heliofringe.geometry.frames import direction_from_deg
from heliofringe.geometry.geodesy import east_north_up

QUICK = FluxSettings(rays=1_000_000)
RAW_CORNERS = {
    "203718": [[1310, 345], [2274, 330], [2300, 1326], [1302, 1344]],
    "215701": [[159, 1431], [1343, 1396], [1379, 2379], [182, 2413]],
    "99927": [[111, 478], [1281, 439], [1308, 1398], [140, 1435]],
}


def imported(data, name, out):
    return jobs.import_paint(data / "paint" / name, out, tower=data / "paint" / "tower-measurements.json", report=False)


@pytest.fixture(scope="module")
def aa39(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("AA39")
    imported(data, "AA39", out)
    return out


def test_with_nothing_fitted_the_surface_explains_the_photos_and_beats_the_design(cli, aa39, tmp_path):
    status, warnings = cli("compare", aa39 / "measurement.h5", aa39 / "spots.toml", "-o", tmp_path, "--no-report")
    spots = json.loads((tmp_path / "summary.json").read_text())["spots"]
    assert status == 0 and len(spots) == 10
    assert np.median([spot["r2_core"] for spot in spots]) >= 0.92
    assert all(spot["r2_core"] > spot["r2_core_ideal"] and spot["r2"] > spot["r2_ideal"] for spot in spots)
    assert "clipped highlights were masked" in warnings and "another spot" not in warnings


def test_a_fit_helps_on_photos_that_it_never_saw_and_estimated_suns_stand_apart(aa39):
    estimated = (aa39 / "spots-estimated-sun.toml").read_text().split("[[spots]]")[1::25]
    (aa39 / "mixed.toml").write_text("[[spots]]".join([(aa39 / "spots.toml").read_text(), *estimated]))
    results = jobs.compare(aa39 / "measurement.h5", aa39 / "mixed.toml", settings=QUICK, fit=["gamma"])
    summary = comparison_summary(results)
    fit = summary["fit"]
    assert [summary[key]["photos"] for key in ("median", "median_estimated_sun")] == [10, 3]
    assert [fit[key]["photos"] for key in ("fitted_to", "held_out", "held_out_estimated_sun")] == [5, 5, 3]
    assert fit["held_out"]["r2_core"] >= 0.93
    assert all(fit[key]["r2_core"] > fit[key]["r2_core_unfitted"] for key in ("held_out", "held_out_estimated_sun"))


@pytest.mark.parametrize("name", ["AA31", "AC43"])
def test_heliostats_with_only_flux_images_beat_their_design(data, name, tmp_path):
    measurement = imported(data, name, tmp_path)
    results = jobs.compare(measurement, tmp_path / "spots.toml", settings=QUICK)
    assert len(results) == 2 and all(each.r2_core > each.r2_core_ideal + 0.2 for each in results)
    assert "neural network" in measurement.warnings[0]


def test_the_centres_in_raw_frames_are_paints(data, tmp_path):
    folder = data / "photos" / "tower"
    tower, spots, centres = read_tower(folder / "tower-measurements.json"), [], []
    for name, corners in RAW_CORNERS.items():
        properties = json.loads((folder / f"{name}-calibration-properties.json").read_text())
        target = tower.targets[properties["target_name"]]
        keys = {f"target.{key}": getattr(target, key).tolist() for key in ("centre_m", "normal", "size_m")}
        spots.append({"image": str(folder / f"{name}-raw.png"), "target_corners_px": corners, **keys})
        centres.append(east_north_up(properties["focal_spot"]["UTIS"], tower.site))
    (tmp_path / "raw.toml").write_text(dump_toml({"format": 1, "spots": spots}))
    errors = np.array([spot.centroid_m for spot in jobs.locate(tmp_path / "raw.toml")]) - centres
    print("off by (m, in the target's plane):", np.hypot(errors[:, 0], errors[:, 2]).round(3))
    assert np.hypot(errors[:, 0], errors[:, 2]).max() < 0.1


def test_older_records_are_named_and_take_their_sun_from_their_own_photos(aa39):
    (warning,) = (each for each in read_measurement(aa39 / "measurement.h5").warnings if "older records" in each)
    assert warning.startswith("75 of") and float(re.search(r"([\d.]+) m west", warning)[1]) == pytest.approx(
        1.61, abs=0.05
    )
    spots = tomllib.loads((aa39 / "spots-estimated-sun.toml").read_text())["spots"]
    suns = {spot["image"]: spot["sun_direction"] for spot in spots}
    # As later copies of these records give them. The stated spots would put them 2.8° to 3.3° off.
    recorded = {203757: (-85.31, 27.81), 211714: (68.52, 43.81), 217203: (62.87, 48.69)}
    errors = [
        np.degrees(np.arccos(direction_from_deg(180 - azimuth, elevation) @ suns[f"spots/{number}-cropped.png"]))
        for number, (azimuth, elevation) in recorded.items()
    ]
    print(errors)
    assert max(errors) < 2


def test_the_older_properties_give_the_same_heliostat(data, aa39, tmp_path):
    source, folder = data / "paint" / "AA39", tmp_path / "older"
    folder.mkdir()
    older = data / "faults" / "photos" / "paint_old" / "AA39-heliostat_properties.json"
    for path in (older, source / "normals-fitted.h5", *(source / "spots").glob("203757-*")):
        shutil.copyfile(path, folder / path.name)
    ours = jobs.import_paint(folder, tmp_path, tower=data / "paint" / "tower-measurements.json", report=False)
    usual = read_measurement(aa39 / "measurement.h5")
    assert "older layout" in ours.warnings[0] and ours.heliostat.id == "AA39"
    assert ours.canting_error == pytest.approx(usual.canting_error, abs=1e-6)
    assert ours.heliostat.mount == usual.heliostat.mount
    site = ours.site
    normals = [
        read_properties(path, "", site).normal_at([16963, 72374])
        for path in (older, source / "heliostat-properties.json")
    ]
    assert normals[0] == pytest.approx(normals[1], abs=1e-3)
