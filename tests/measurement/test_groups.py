"""Several heliostats in one sequence. The captures are another renderer's."""

import json
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest
from site_data import changed, copied, darkened, described, held_to_its_truth, uncalibrated

from heliofringe import InputError, jobs, read_measurement
from heliofringe.formats.capture.frames import FolderRecording

IDS = ["site_row", "site_row2", "site_row3"]


def held(results, folder):
    for name, measurement in results.items():
        held_to_its_truth(measurement, folder / "truth" / name / "facets.csv", 0.025)
    return list(results)


def test_each_has_its_own_sway_and_folder_and_each_frame_is_read_once(data, tmp_path, monkeypatch):
    reads, read = Counter(), FolderRecording.read

    def counted(recording, axis, level):
        reads[recording.name(axis, level, 0)] += 1
        return read(recording, axis, level)

    monkeypatch.setattr(FolderRecording, "read", counted)
    results = jobs.measure(data / "nights" / "row", tmp_path, report=False)
    assert held(results, data / "nights" / "row") == IDS and not results.failures
    assert set(reads.values()) == {1}
    sways = [json.loads((tmp_path / name / "summary.json").read_text())["sway_mrad"] for name in IDS]
    assert sways == pytest.approx([0.2] * 3, rel=0.6) and len(set(sways)) == 3
    stored = read_measurement(tmp_path / "site_row2" / "measurement.h5")
    assert stored.centre_m.tolist() == [11, 62.5, -15.2] and not stored.warnings and stored.record.capture == "row"
    assert abs(stored.record.measured - datetime.now().astimezone()) < timedelta(hours=1)


def test_those_that_are_dark_cost_the_other_neither_its_result_nor_its_name(data, tmp_path, cli):
    folder = copied(data, "row", tmp_path)
    changed(folder, darkened(np.s_[:], np.s_[:990]))
    status, messages = cli("measure", folder, "--spfs", 48, "--no-report", "-o", tmp_path / "out")
    assert status == 1 and "site_row3 was not measured" in messages and "[[heliostats]] 1: no fringes" in messages
    (path,) = (tmp_path / "out").glob("*/measurement.h5")
    assert held({path.parent.name: read_measurement(path)}, folder) == ["site_row2"]


def test_one_that_is_wrongly_described_misplaced_or_left_out(data, tmp_path):
    def change(tables):
        first, second, _ = tables["heliostats"]
        first.update(rows=5, columns=5, facet_size_m=[0.71, 0.71])
        tables["heliostats"].append({**second, "id": "beyond", "centre_m": [17.0, 63.0, -15.2]})
        tables.update(leave_out=["site_row3"], taken=datetime.fromisoformat("2026-03-01T23:10-07:00"))

    folder = described(copied(data, "row", tmp_path), change)
    results = jobs.measure(folder, spfs=48)
    assert held(results, folder) == ["site_row2"] and list(results.failures) == ["site_row", "beyond"]
    assert "outside the frames" in results.failures["beyond"].cause
    assert results["site_row2"].record.taken.isoformat() == "2026-03-01T23:10:00-07:00"


def test_an_even_row_with_a_lit_stranger_asks_for_corners_and_takes_them(data, tmp_path):
    folder = described(copied(data, "row", tmp_path), lambda tables: (tables["heliostats"].pop(), uncalibrated(tables)))
    with pytest.raises(InputError, match=r"more than one way.*corners_px"):
        jobs.measure(folder, spfs=48)
    corners = [[572.0, 82.0], [916.0, 77.0], [920.0, 419.0], [577.0, 424.0]]
    described(folder, lambda tables: tables["poses"][0].update(corners_px=corners))
    assert held(jobs.measure(folder, spfs=48), folder) == IDS[:2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tables: tables["heliostats"][2].update(id="SITE_ROW"), r"\[\[heliostats\]\] 3, id: .*share a folder"),
        (lambda tables: tables.update(heliostat=tables["heliostats"][0]), "not both"),
        (lambda tables: tables.update(leave_out=["site_row4"]), "leave_out: no heliostat"),
        (lambda tables: tables["heliostats"][1].update(centre_m=[0.0, -60.0, 0.0]), r"\]\] 2, centre_m: .*behind"),
    ],
)
def test_a_group_that_is_wrongly_described(change, message, data, tmp_path):
    with pytest.raises(InputError, match=message):
        jobs.measure(described(copied(data, "row", tmp_path), change))
