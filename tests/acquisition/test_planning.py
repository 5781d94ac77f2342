"""Plans, the files that they come from, and the site's command."""

import json
import sys
import tomllib
from contextlib import closing, suppress
from itertools import combinations

import numpy as np
import pytest
from acquisition.small_tower import HELIOSTAT, planned, write_files
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, edit

from heliofringe import jobs
from heliofringe.acquisition.devices import WallClock
from heliofringe.acquisition.movers import Operator, Order, SiteCommand
from heliofringe.acquisition.planning import fewest_covering, plan_heliostat
from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.calibration.response_toml import read_response
from heliofringe.formats.rig.night_keys import MoverTable
from heliofringe.formats.rig.plan_toml import plan_from
from heliofringe.formats.rig.rig_toml import rig_from
from heliofringe.formats.rig.unfinished_json import read_unfinished
from heliofringe.fringes.temporal import is_absolute

EXAMPLES = ROOT / "acquisition"
UNPLANNED = {"periods_x": None, "periods_y": None}


def test_a_flat_mirror_shows_twice_its_size(tmp_path):
    """The camera is in the target's centre, and the mirror due north of it and level with it."""
    flat = {
        "id": "F",
        "centre_m": [0, 60, 0],
        "rows": 1,
        "columns": 1,
        "facet_size_m": [5.0, 2.0],
        "focal_length_m": 1e7,
    }
    files = write_files(
        tmp_path, [{**flat, "looks_m": [[0, 0], [1.2, 0]]}, {**flat, "id": "G"}], camera={"position_m": [0, 0, 0]}
    )
    ahead, aside, *fewest = jobs.plan_night(*files)
    assert (ahead["azimuth_deg"], ahead["elevation_deg"]) == pytest.approx((180, 0), abs=1e-9)
    # Seen from the north, right is west, which lies clockwise of south.
    assert aside["azimuth_deg"] == pytest.approx(180 + np.degrees(np.arctan(1.2 / 60)) / 2)
    assert ahead["pose_coverage"] == pytest.approx(6.5 / 10, abs=0.025)
    assert ahead["pixel_mm"] == pytest.approx(1e3 * 60 / 3000, rel=1e-3)
    assert "only 7" in ahead["warnings"]
    assert "250 × 100 px, more than the frame" in ahead["warnings"]
    assert (len(fewest), fewest[0]["coverage"]) == (2, 1)


@given(st.integers(0, 10**6), st.sampled_from([0.8, 0.95, 1.0]))
def test_no_fewer_poses_would_do(seed, share):
    seen = np.random.default_rng(seed).random((8, 30)) < 0.45

    def enough(rows):
        return seen[list(rows)].any(axis=0).sum() >= share * seen.any(axis=0).sum() - 1e-9

    chosen = fewest_covering(seen, share, np.arange(8.0))
    assert enough(chosen)
    assert not any(map(enough, combinations(range(8), min(len(chosen) - 1, 4))))


@pytest.mark.parametrize("focal_px", [None, 600, 3000, 40_000])
def test_planned_fringes_are_absolute_and_resolved(tmp_path, focal_px):
    camera = {"focal_px": focal_px and [focal_px] * 2}
    _, plan = planned(*write_files(tmp_path, camera=camera, fringes=UNPLANNED))
    for periods, projector_px in zip(plan.fringes.periods, (640, 480), strict=True):
        assert is_absolute(periods)
        assert np.all(np.divide(periods[1:], periods[:-1]) <= 9)
        assert projector_px / periods[-1] >= 24
    assert any("use a longer lens" in warning for warning in plan.warnings) == (focal_px == 600)


def test_the_examples_are_planned(tmp_path, cli):
    assert cli("rig", "plan", EXAMPLES / "rig.toml", EXAMPLES / "plan.toml", "-o", tmp_path / "plan.csv") == (0, "")
    header, *rows = (line.split(",") for line in (tmp_path / "plan.csv").read_text().splitlines())
    assert {row[0] for row in rows} == {"A1", "A2", "A3"}
    assert all(float(row[header.index("coverage")]) > 0.98 and not row[header.index("warnings")] for row in rows)


@pytest.mark.parametrize(
    ("name", "old", "new", "told"),
    [
        ("plan.toml", "[6, 55, -14]", "[6, -55, -14]", "[[heliostats]] 1, centre_m: the heliostat stands behind"),
        ("plan.toml", "[1.0, 0.9]", "[1000, 900]", "no facet's size in metres"),
        ("plan.toml", "gap_m", "gaps_m", "did you mean `gap_m`"),
        ("plan.toml", '"H2"', '"h1"', "would share a folder with heliostat 1"),
        ("plan.toml", '"H2"', '"H2"\nlooks_m = [[9, 0]]', "2, looks_m: each must lie on the lit part"),
        ("rig.toml", "[0.9, 8]", "[2, 8]", "these periods repeat"),
        ("rig.toml", "[camera]", "[device]\nexposure_s = 250\n[camera]", "[device] exposure_s"),
        ("rig.toml", "[camera]", '[mover]\ncommand = ["go", "{id.__class__}"]\n[camera]', "may hold only {id}"),
        ("rig.toml", "[camera]", '[mover]\ncommand = "go {id}"\n[camera]', "[mover] command"),
        ("rig.toml", "image_corners_m =", "phase_mrad_per_mm = [1, 1] #", "run `heliofringe calibrate screen`"),
    ],
)
def test_bad_files_are_refused_before_any_device_is_opened(tmp_path, cli, name, old, new, told):
    files = write_files(tmp_path, [HELIOSTAT, {**HELIOSTAT, "id": "H2"}])
    edit(tmp_path / name, old, new)
    status, errors = cli("capture", *files, "-o", tmp_path / "night")
    assert (status, name in errors, told in errors) == (2, True, True), errors
    assert not (tmp_path / "night").exists()


_VALUES = st.recursive(
    st.sampled_from([0, -1, 1, 3, 0.5, 1e-9, 9e7, float("nan"), True, "", "{", "x"]),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=4,
)


@given(st.data())
def test_any_value_in_the_files_gives_a_plan_or_a_message(data):
    rig, plan = (tomllib.loads((EXAMPLES / name).read_text("utf-8")) for name in ("rig.toml", "plan.toml"))
    tables = [rig, plan, plan["design"], plan["heliostats"][2], *(each for each in rig.values() if type(each) is dict)]
    table = data.draw(st.sampled_from(tables))
    table[data.draw(st.sampled_from([*table, "command"]))] = data.draw(_VALUES)
    with suppress(InputError):
        setup = rig_from(TomlSource(rig), EXAMPLES / "rig.toml")
        assert 0 <= plan_heliostat(plan_from(TomlSource(plan), setup).entries[-1], setup).coverage <= 1


def test_stored_files_of_version_1_stay_readable_and_damaged_ones_are_named(tmp_path):
    (tmp_path / "response.toml").write_text("format = 1\n[response]\nlevels = [0, 128, 255]\nlight = [10, 30, 90]")
    assert read_response(tmp_path / "response.toml").levels_for(np.array([0, 0.25, 1])).tolist() == [0, 128, 255]
    state = '{"format": 1, "heliostat": "H", "simulated": false, "reason": "", "setup": {}, "takes": ["pose1_take2"]}'
    (tmp_path / "unfinished.json").write_text(state)
    assert read_unfinished(tmp_path).takes == ["pose1_take2"]
    for damaged in (state[:30], state.replace("pose1", "../pose1")):
        (tmp_path / "unfinished.json").write_text(damaged)
        with pytest.raises(InputError, match=r"unfinished\.json: is damaged"):
            read_unfinished(tmp_path)


def refusals(folder, plan, script, *words, **keys):
    """Of a site's command that is told to turn the heliostat."""
    table = MoverTable(command=[sys.executable, "-S", "-c", script, *words], settle_s=0, **keys)
    with closing(SiteCommand(table, folder, WallClock())) as site:
        return site.start([Order(plan, 0)])()


def test_the_sites_command_gets_any_id_as_one_argument(tmp_path):
    name = "a b; echo $HOME `x` {pose} '\" > file"
    _, plan = planned(*write_files(tmp_path, [{**HELIOSTAT, "id": name}]))
    script = "import json, sys; json.dump(sys.argv[1:], open('got.json', 'w'))"
    assert refusals(tmp_path, plan, script, "{id}", "--pose={pose}") == {}
    assert json.loads((tmp_path / "got.json").read_text()) == [name, "--pose=1"]


def test_a_command_that_fails_hangs_or_is_absent_is_reported(tmp_path):
    _, plan = planned(*write_files(tmp_path, [{**HELIOSTAT, "id": "--all"}]))
    assert "status 1: drive fault" in refusals(tmp_path, plan, "raise SystemExit('drive fault')")["--all"]
    assert "not end within 0.1 s" in refusals(tmp_path, plan, "import time; time.sleep(60)", timeout_s=0.1)["--all"]
    assert "would take this id for an option" in refusals(tmp_path, plan, "pass", "{id}")["--all"]
    with pytest.raises(InputError, match="no program 'no-such-program'"):
        SiteCommand(MoverTable(command=["no-such-program"]), tmp_path, WallClock())


def test_prompts_that_nobody_can_answer_end_the_run(tmp_path):
    def closed(question):
        raise EOFError

    with pytest.raises(InputError, match="run this in a terminal"):
        Operator(closed, print, print).start([Order(planned(*write_files(tmp_path))[1], 0)])()
