"""What the crew is handed: the goal, the turns, the steps that are left out, and the record."""

import csv
import json
import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from export.designs import AREAS_M2, DESIGN_SUN, mixed_design
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from heliofringe import FluxSettings, jobs
from heliofringe.formats.heliostats.screws_toml import read_screws
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.frames import unit
from heliofringe.geometry.heliostat import OffAxis, Screws, off_axis_normals
from heliofringe.geometry.sun import Site, sun_direction
from heliofringe.jobs.studies.recant import ORDER_FILES, write_work_order
from heliofringe.report.canting.work_order import turns_text
from heliofringe.studies.recanting import recoverable_power
from heliofringe.studies.receiver import year_suns
from heliofringe.studies.screws import in_eighths
from heliofringe.studies.variants import recanted
from heliofringe.workers import SERIAL

QUICK = FluxSettings(rays=30_000)
RECORD = {"capture": "north <row>", "taken": "2026-05-02T23:41:00+02:00", "measured": "2026-05-03T08:15:00+02:00"}


def rows_of(folder):
    with (folder / "work_order.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def recant(cli, tmp_path):
    """Runs the command; returns its summary, the rows of its CSV file and the sheet."""

    def run(measurement, *options):
        write_measurement(tmp_path / "m.h5", measurement)
        out = tmp_path / "order"
        assert cli("recant", tmp_path / "m.h5", "-o", out, "--rays", 30_000, "--no-report", *options)[0] == 0
        summary = json.loads((out / "summary.json").read_text())
        return summary, rows_of(out), (out / "work_order.html").read_text("utf-8")

    return run


def test_the_default_goal_is_the_described_design(mixed, recant):
    perfect = mixed(canting=0)
    order = jobs.recant(perfect, settings=QUICK)
    assert order.adjustments == [] and np.array_equal(order.goal_normals, perfect.heliostat.design_normals)
    assert recoverable_power(perfect, QUICK, SERIAL).gain_w == pytest.approx(0, abs=0.01)
    assert recant(perfect)[0]["goal"] == "design"
    # Said on purpose, on-axis means what it says, and this design is far from it.
    spherical = unit([0, 0, 2 * np.linalg.norm(perfect.centre_m)] - perfect.facet_centres_m)
    assert jobs.recant(perfect, goal="on-axis", settings=QUICK).goal_normals == pytest.approx(spherical)
    assert len(recant(perfect, "--goal", "on-axis")[0]["facets_to_adjust"]) == 4
    assert recant(perfect, "--focal-length-m", 60)[0]["goal"] == "on-axis"


def test_an_off_axis_design_is_valued_at_its_own_time(invented):
    grid, time = invented(canting=0, spfs=2), datetime.fromisoformat("2026-06-21T08:00Z")
    normals = off_axis_normals(grid.heliostat, grid.centre_m, sun_direction(grid.site, time), np.zeros(3))
    facets = tuple(replace(facet, normal=normal) for facet, normal in zip(grid.heliostat.facets, normals, strict=True))
    design = replace(grid.heliostat, facets=facets, focal_length_m=None, off_axis=OffAxis(time, np.zeros(3)))
    order = jobs.recant(replace(grid, heliostat=design), settings=QUICK)
    assert list(order.gains) == ["design", "year"] and order.warnings == ()
    assert order.gains["design"].gain_w > max(order.gains["year"].gain_w, 0)


def test_unlike_facets_reach_the_design_by_their_own_screws(mixed, tmp_path):
    heliostat, settings = mixed(canting=3e-3), FluxSettings(rays=200_000)
    order = jobs.recant(heliostat, tmp_path, sun_direction=DESIGN_SUN, settings=settings, report=False)
    normals, rows = heliostat.canting_normals.copy(), rows_of(tmp_path)
    for facet, glass in enumerate(heliostat.heliostat.facets):
        own = [row for row in rows if row["facet"] == str(facet + 1)]
        if not own:
            continue
        places = np.array([[-float(row["screw_right_m"]), float(row["screw_up_m"]), 0] for row in own])
        assert np.array_equal(places[:, :2], glass.screws.positions_m) and own[0]["row_from_top"] == ""
        moved = places + np.outer([int(row["clockwise_eighths"]) / 8 * glass.screws.pitch_m for row in own], [0, 0, 1])
        turn, twist = Rotation.align_vectors(moved - moved.mean(axis=0), places - places.mean(axis=0))
        normals[facet] = Rotation.align_vectors(normals[facet], [0, 0, 1])[0].apply(turn.apply([0, 0, 1]))
        assert twist < 1e-5
    after = recanted(heliostat, normals)
    assert heliostat.canting_error.max() > 2.5e-3 and after.canting_error.max() < 2e-4
    assert np.sqrt(np.mean(after.canting_error**2)) == pytest.approx(order.error_after, abs=1e-6)
    assert sum(step.gain_w for step in order.adjustments) == pytest.approx(order.gain.gain_w, rel=0.03)
    sheet = (tmp_path / "work_order.html").read_text("utf-8")
    assert "0.3 m up and 1.2 m to your left" in sheet
    assert sorted(re.findall(r"One turn is (\S+) mm", sheet)) == ["0.5", "0.8", "1", "1.25"]


def test_a_wide_receiver_gets_the_power_of_the_true_area(mixed):
    wide = recoverable_power(mixed(), QUICK, SERIAL, receiver_width_m=8)
    assert wide.power_now_w == pytest.approx(1000 * sum(AREAS_M2), rel=1e-3)


def test_the_year_goal_aims_the_glass_of_an_off_centre_facet(mixed):
    heliostat = mixed(canting=0, slope=0, spfs=8, site=Site(37.0, -2.0))
    order = jobs.recant(heliostat, goal="year", settings=QUICK, threads=1)
    suns, aim = year_suns(heliostat.site)[0], np.zeros(3)
    sharp = [mixed_design(heliostat.centre_m, aim, sun).design_normals for sun in suns.directions]
    # The first facet's origin is 0.75 m from its centroid, and aiming that would be 6.5 mrad off.
    assert order.goal_normals == pytest.approx(np.average(sharp, axis=0, weights=suns.weights), abs=1e-3)


def test_clockwise_reverses_the_turns_and_nothing_else(invented, tilted, recant):
    heliostat = tilted(invented(canting=0, site=None, spfs=2), 2, 0, 3)
    (_, pushing, pushes), (summary, pulling, pulls) = (
        recant(heliostat, "--clockwise", way) for way in ("pushes", "pulls")
    )
    assert [row["clockwise_eighths"] for row in pushing] == ["4", "4", "-4"]  # 0.25 m × 3 mrad is half of 1.5 mm
    assert [row["clockwise_eighths"] for row in pulling] == ["-4", "-4", "4"]
    assert [float(row["clockwise_turns"]) for row in pulling] == pytest.approx([-0.5, -0.5, 0.5], abs=1e-3)
    assert [row["forward_mm"] for row in pushing] == [row["forward_mm"] for row in pulling]
    senses = [re.findall(r"<b>(PUSH|PULL)</b></td><td>(\w+)</td><td[^>]*>4/8<", sheet) for sheet in (pushes, pulls)]
    assert senses[0] == 2 * [("PUSH", "clockwise")] + [("PULL", "anticlockwise")]
    assert senses[1] == 2 * [("PUSH", "anticlockwise")] + [("PULL", "clockwise")]
    assert "clockwise PULLS" in pulls and summary["clockwise"] == "pulls"


def test_hold_chooses_between_the_centre_facet_and_all_others(invented, tilted, recant):
    heliostat = tilted(invented(canting=0, site=None, spfs=2), [0, 1, 2, 3, 5, 6, 7, 8], 0, 3)
    summary, rows, sheet = recant(heliostat, "--hold", "normal")
    assert sorted(summary["facets_to_adjust"]) == [1, 2, 3, 4, 6, 7, 8, 9] and "Do not touch facet 5" in sheet
    assert [row["clockwise_eighths"] for row in rows[:3]] == ["4", "4", "-4"]
    summary, rows, sheet = recant(heliostat, "--hold", "majority")
    assert summary["facets_to_adjust"] == [5] and "Do not touch" not in sheet
    assert [row["clockwise_eighths"] for row in rows] == ["-4", "-4", "4"]


def test_steps_that_lose_power_say_why_or_are_skipped(invented, tilted, recant):
    # The design focuses too far away. Facet 4's error brings its light back in, and facet 2's does not.
    heliostat = invented(canting=0, slope=0, site=None, spfs=2, design={"focal_length_m": 70.0})
    heliostat = tilted(tilted(tilted(heliostat, 3, 1.5, 0), 1, 0, 4), 7, 0, 0.1)
    summary, rows, sheet = recant(heliostat)
    assert (summary["facets_to_adjust"], summary["facets_adjusted_at_a_loss"]) == ([2, 4], [4])
    assert all((float(row["facet_gain_w"]) < 0) == ("only to reach the goal" in row["note"]) for row in rows)
    assert "Step 2 loses" in sheet and sheet.count("This step loses power") == 1
    assert summary["facets_left_out"]["too_small"] == [8] and "too coarse for the correction: facet 8." in sheet
    skipping, _, sheet = recant(heliostat, "--skip-losses")
    assert (skipping["facets_to_adjust"], skipping["facets_left_out"]["loses_power"]) == ([2], [4])
    assert skipping["gain_w"] > summary["gain_w"] and "would lose power: facet 4." in sheet


def test_the_order_is_dated_and_placed(invented, recant):
    summary, rows, sheet = recant(invented(site=None, spfs=2, provenance={"record": RECORD}))
    assert {key: summary[key] for key in RECORD} == RECORD and summary["centre_m"] == [6, 55, -14]
    assert [rows[0][key] for key in ("heliostat", "north_m", "capture", "taken")] == [
        "T",
        "55",
        *list(RECORD.values())[:2],
    ]
    for words in ("north &lt;row&gt;", "2026-05-02 23:41 +02:00", "2026-05-03 08:15", "east 6.00, north 55.00"):
        assert words in sheet


def test_a_batch_gets_an_order_without_screws_and_keeps_its_results(invented, tilted, tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    heliostat = tilted(invented(canting=0, site=None, spfs=2, design={"screws": None}), 0, 0, 2)
    order = write_work_order(heliostat, tmp_path, SERIAL)
    assert {path.name for path in tmp_path.iterdir()} == {*ORDER_FILES, "summary.json"}
    assert (tmp_path / "summary.json").read_text() == "{}" and "No screws are described," in order.warnings[0]
    rows = rows_of(tmp_path)
    assert [float(row["forward_mm"]) for row in rows] == pytest.approx([0.8, 0.8, -0.8, -0.8], abs=1e-3)
    assert {row["clockwise_eighths"] for row in rows} == {""}


def test_a_screws_file_may_list_facets_and_heliostats(tmp_path):
    own = "screws_m = [[0.1, -0.1], [0.1, -0.9], [0.9, -0.9]]\nscrew_pitch_mm = 2\n"
    facets = "[[heliostats.facets]]\n".join(["", own, "", "centre_m = [0, 0, 0]\nnormal = [0, 0, 1]\n", "", ""])
    shared = "screws_m = [[-0.1, 0], [0.2, 0], [0, 0.2]]\nscrew_pitch_mm = 1\n"
    (tmp_path / "h.toml").write_text(
        f"format = 1\n[[heliostats]]\nid = 'L'\n[[heliostats]]\nid = 'M'\n{shared}{facets}"
    )
    screws = read_screws(tmp_path / "h.toml", mixed_design())
    assert [each.pitch_m for each in screws] == [2e-3] + 4 * [1e-3] and screws[0].positions_m[2].tolist() == [0.9, -0.9]


@given(x=st.floats(-5e-3, 5e-3), y=st.floats(-5e-3, 5e-3))
def test_eighths_give_the_nearest_tilt_that_does_not_twist_the_glass(x, y):
    screws = Screws(np.array([[-0.4, 0.3], [0.4, 0.3], [0.4, -0.3], [-0.4, -0.3]]), 1.6e-3)
    first, second, third, fourth = in_eighths(screws.positions_m @ [x, y], screws) * 2e-4
    assert first + third == pytest.approx(second + fourth, abs=1e-12)
    assert abs(second - first - 0.8 * x) < 1.01e-4 and abs(first - fourth - 0.6 * y) < 1.01e-4


def test_turns_are_written_as_a_crew_counts_them():
    assert list(map(turns_text, (0, 1, -4, 8, 19))) == ["", "1/8", "4/8", "1", "2 + 3/8"]
