import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.formats.heliostats.screws_toml import read_screws
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.heliostat import Screws
from heliofringe.geometry.mount import Mount
from heliofringe.geometry.sun import Site
from heliofringe.studies.rear_view import lines_of, rear_view, top_bearing_deg
from heliofringe.studies.recanting import recoverable_power
from heliofringe.studies.receiver import year_suns
from heliofringe.workers import SERIAL

QUICK = FluxSettings(rays=50_000)
SCREWS = "format = 1\n[heliostat]\nscrews_m = [[-0.3, 0.3], [0.3, 0.3], [0, -0.3]]\nscrew_pitch_mm = 2\n"


def facets_of(order):
    return [adjustment.facet for adjustment in order.adjustments]


def test_a_facet_that_looks_too_high_has_its_top_pushed(invented, tilted):
    order = jobs.recant(tilted(invented(canting=0, site=None), 2, 0, 4), settings=QUICK)
    assert facets_of(order) == [2]
    assert order.adjustments[0].travel_m == pytest.approx([1e-3, 1e-3, -1e-3], abs=1e-6)
    # 2 mm between top and bottom are 10.7 eighths of 1.5 mm.
    assert order.adjustments[0].eighths.tolist() in ([5, 5, -6], [6, 6, -5])
    assert order.adjustments[0].lean == pytest.approx([0, -11 / 8 * 1.5e-3 / 0.5], abs=1e-6)


def test_the_order_is_by_value_and_leaves_out_what_is_uncertain(invented, tilted):
    heliostat = invented(canting=0, slope=0, site=None, canting_uncertainty=np.array([2e-3] + 8 * [1e-5]))
    for facet, mrad in {0: 3, 1: 2, 3: 0.9, 5: 6, 8: 4}.items():
        heliostat = tilted(heliostat, facet, mrad, 0)
    order = jobs.recant(heliostat, least_mrad=1, settings=QUICK)
    assert facets_of(order) == [5, 8, 1] and order.omitted("near_goal") == [1, 3, 4, 5, 7, 8]
    assert order.error_after == pytest.approx(np.hypot(3e-3, 9e-4) / 3, rel=0.01)
    assert facets_of(jobs.recant(heliostat, settings=QUICK)) == [5, 8, 1, 3]


def test_a_turned_centre_facet_can_be_the_only_one_adjusted(invented, tilted):
    fine = Screws(np.array([[-0.3, 0.25], [0.3, 0.25], [0.0, -0.25]]), 1e-4)
    heliostat = tilted(invented(canting=0, site=None, design={"screws": fine}), [0, 1, 2, 3, 5, 6, 7, 8], 3, -1)
    all_others, centre = (jobs.recant(heliostat, hold=hold, settings=QUICK) for hold in ("normal", "majority"))
    assert sorted(facets_of(all_others)) == [0, 1, 2, 3, 5, 6, 7, 8]
    assert "would take 1 in place of 8" in all_others.warnings[-1]
    assert facets_of(centre) == [4]
    assert centre.wanted[4] == pytest.approx([3e-3, -1e-3])
    assert centre.gain.after_w == pytest.approx(all_others.gain.after_w, rel=1e-3)


def test_each_goal_is_best_at_what_it_is_for(invented):
    # An east field on a tilt-roll mount, with a limb-darkened sun: the facets' own rays must agree with the tracer's.
    heliostat = invented(design={"mount": Mount("tilt-roll", 90.0, 0.2)}, centre_m=np.array([35.0, 35.0, -25.0]))
    settings = FluxSettings(rays=600_000, sun="jose", specularity_mrad=1.0, reflectivity=0.9)
    orders = {
        goal: jobs.recant(heliostat, goal=goal, time="2026-06-21T08:00Z", settings=settings, threads=1)
        for goal in ("on-axis", "off-axis", "year")
    }
    for period, best in {"year": "year", "time": "off-axis"}.items():
        assert max(orders, key=lambda goal: orders[goal].gains[period].after_w) == best
    for order in orders.values():
        assert sum(step.gain_w for step in order.adjustments) == pytest.approx(order.gain.gain_w, rel=0.04)


@pytest.mark.parametrize("latitude", [0.0, 37.0, -33.0, 80.0])
def test_the_year_is_symmetric_and_holds_plausible_sunlight(latitude):
    suns, kwh_m2 = year_suns(Site(latitude, 0.0))
    east, north, _ = suns.weights @ suns.directions
    assert east == pytest.approx(0, abs=1e-9)
    assert north * latitude <= 0
    assert 1500 < kwh_m2 < 3700  # 4383 hours of day


@pytest.mark.parametrize(
    ("centre", "first_facet", "bearing"),
    [((0, 50, -20), (1, 3), 0), ((0, -50, -20), (2, 1), 180), ((50, 0, -20), (3, 2), 90)],
)
def test_the_drawing_is_upright_on_a_tilt_roll_mount(invented, centre, first_facet, bearing):
    heliostat = invented(2, 3, spfs=1, design={"mount": Mount("tilt-roll")}, centre_m=np.array(centre, float))
    facing = -heliostat.centre_m / np.linalg.norm(heliostat.centre_m)
    right, up = rear_view(heliostat) @ heliostat.heliostat.mount.frame(facing)[:, :2].T
    assert up[2] > 0.9
    assert right == pytest.approx(np.cross(facing, up))
    assert tuple(lines_of(heliostat.heliostat, rear_view(heliostat))[0]) == first_facet
    assert round(top_bearing_deg(heliostat)) % 360 == bearing


def test_the_command_takes_an_imported_heliostat(invented, cli, tmp_path):
    design = {"id": "<b>=1+1", "screws": None, "focal_length_m": None, "mount": Mount("tilt-roll", 90.0, 0.2)}
    heliostat = invented(2, 2, missing=(1,), design=design, site=None, canting_uncertainty=np.full(4, np.nan))
    write_measurement(tmp_path / "m.h5", heliostat)
    (tmp_path / "h.toml").write_text(SCREWS)
    command = ("recant", tmp_path / "m.h5", "-o", tmp_path / "out", "--rays", 20_000)
    status, message = cli(*command)
    assert (status, "m.h5: heliostat: has no screws" in message) == (2, True)
    status, message = cli(*command, "--heliostat", tmp_path / "h.toml")
    assert (status, "not seen" in message, "uncertainty" in message) == (0, True, True)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert sorted(summary["facets_to_adjust"]) == [1, 3, 4]
    assert summary["focal_length_m"] == pytest.approx(np.linalg.norm(heliostat.centre_m))
    assert summary["gain_w"] > 0
    rows = list(csv.DictReader((tmp_path / "out" / "work_order.csv").read_text().splitlines()))
    assert [float(row["forward_mm"]) for row in rows] == pytest.approx(
        [2 * float(row["clockwise_turns"]) for row in rows], abs=2e-4
    )
    for page in ("work_order.html", "report.html"):
        assert "<b>=1+1" not in (tmp_path / "out" / page).read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"goal": "year"}, "no site"),
        ({"goal": "off-axis"}, "needs a time .--time"),
        ({"goal": "best"}, "must be one of"),
        ({"time": "2026-06-21T12:00Z"}, "site"),
        ({"focal_length_m": 57_000}, "focal length"),
        ({"focal_length_m": 1}, "would have to turn"),
        ({"receiver_width_m": 1800}, "receiver width"),
        ({"least_mrad": np.nan}, "least_mrad"),
        ({"clockwise": "in"}, "clockwise"),
        ({"settings": FluxSettings(reflectivity=0)}, "needs light"),
    ],
)
def test_bad_requests_are_refused(invented, options, words):
    with pytest.raises(InputError, match=words):
        jobs.recant(invented(site=None, spfs=1), **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SCREWS + "rows = 4", "line 5.*rows.*has 3"),
        (SCREWS.replace("screws_m", "screw_m"), "did you mean `screws_m`"),
        (SCREWS.replace("0.3", "300"), "metres"),
        (SCREWS.replace("[0, -0.3]", "[0, 0.3]"), "one line"),
        ("format = 1\n[heliostat]\nid = 'T'", "has no screws"),
        (SCREWS + "facet_size_m = [1.2, 0.8]", r"facet_size_m.*has \[1.0, 0.8\]"),
        (SCREWS + "[[heliostat.facets]]", "lists 1.*has 9"),
        (SCREWS + "[[heliostat.facets]]\ncentre_m = [1, 0.8, 0]\n" * 9, "line 5.*facet 1 is at"),
        (SCREWS.replace("screw_pitch_mm = 2", ""), "also needs `screw_pitch_mm`"),
        (SCREWS.replace("[heliostat]", "[[heliostats]]\nid = 'U'"), "none has the id 'T'"),
        ("format = 1", "needs a .heliostat. table"),
    ],
)
def test_bad_descriptions_are_refused(invented, tmp_path, text, words):
    (tmp_path / "h.toml").write_text(text)
    with pytest.raises(InputError, match=f"h.toml.*{words}"):
        read_screws(tmp_path / "h.toml", invented(spfs=1).heliostat)


@given(
    key=st.sampled_from(["rows", "facet_size_m", "screws_m", "screw_pitch_mm", "mount", "gap_m", "facets", "other"]),
    value=st.recursive(st.integers(-2, 5) | st.floats(-1, 1) | st.booleans() | st.just("a"), st.lists, max_leaves=8),
)
def test_any_description_is_read_or_refused(invented, tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    kept = [line for line in SCREWS.splitlines() if not line.startswith(key)]
    path.write_text("\n".join([*kept, f"{key} = {json.dumps(value)}"]))
    try:
        assert read_screws(path, invented(1, 1, spfs=1).heliostat)[0].positions_m.shape[1] == 2
    except InputError as error:
        assert error.file == path


def test_recoverable_power_ranks_heliostats_on_one_receiver(invented):
    results = [recoverable_power(invented(canting=error), QUICK, SERIAL) for error in (0, 1e-3, 3e-3)]
    assert len({result.receiver_width_m for result in results}) == 1
    assert results[0].gain_w == pytest.approx(0, abs=0.1)
    assert 10 < results[1].gain_w < results[2].gain_w / 4
    # With the sun on its axis, a wide receiver gets the irradiance times the area.
    wide = recoverable_power(replace(invented(), site=None), QUICK, SERIAL, receiver_width_m=8)
    assert wide.power_now_w == pytest.approx(7200, rel=1e-3)
