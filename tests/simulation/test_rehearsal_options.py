"""Each option of `capture --simulate` reaches the frames, whatever the checks then make of them."""

import numpy as np
import pytest
from acquisition.small_tower import HELIOSTAT, write_files
from support import ROOT

from heliofringe.acquisition.sequence import GivenUp, Recorder
from heliofringe.cli import main
from heliofringe.simulation.troubles import TYPICAL


@pytest.fixture(scope="module")
def _taken():
    return {}


@pytest.fixture
def rehearse(tmp_path, monkeypatch, _taken):
    """Runs the command, but records only a few frames of one pattern. The mirror sees the target's edge and lamp."""
    files = write_files(tmp_path, [{**HELIOSTAT, "looks_m": [[-2.0, 1.0]]}], camera={"principal_px": [119.5, 89.5]})
    taken = {}

    def record(self, draft, meanwhile):
        devices, (plan,) = self.station.camera, draft.group.plans
        devices.turn(plan, plan.poses[0].normal)
        devices.show(np.rint(255 * plan.fringes.brightness(0, 1, 0, np.linspace(0, 1, 640)[None])).astype(np.uint8))
        devices.sleep(1.0)
        devices.set_exposure(0.2)
        taken.update(plan=plan, frames=np.array([devices.grab() for _ in range(6)], float))
        raise GivenUp("that will do")

    def run(*options, sample=False):
        if options in _taken:
            return _taken[options]
        words = [
            "capture",
            "--simulate",
            "--threads",
            "1",
            *([] if sample else files),
            "-o",
            tmp_path / "out",
            *options,
        ]
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        assert stop.value.code == 1
        return _taken.setdefault(options, dict(taken))

    monkeypatch.setattr(Recorder, "record", record)
    return run


@pytest.mark.parametrize(
    "options", [("--sway-mrad", 0.3), ("--shake-px", 0.5), *(("--trouble", name) for name in TYPICAL)], ids=str
)
def test_each_trouble_reaches_the_frames(rehearse, options):
    calm, troubled = rehearse()["frames"], rehearse(*options)["frames"]
    assert np.abs(troubled - calm).max() > 0.005 * calm.max()


@pytest.mark.parametrize("options", [("--sway-mrad", 0.3), ("--shake-px", 0.5)], ids=str)
def test_wind_is_new_in_every_frame(rehearse, options):
    calm, windy = (rehearse(*each)["frames"].std(axis=0).max() for each in ((), options))
    assert windy > 3 * calm


def test_the_sample_heliostat_moves_to_the_range_and_keeps_its_size_in_the_frame(rehearse):
    far = rehearse("--range-m", 300, sample=True)
    entry, frame = far["plan"].entry, far["frames"][0]
    assert (np.linalg.norm(entry.centre_m), entry.heliostat.focal_length_m) == pytest.approx((300, 300))
    assert 0.7 < np.mean((frame > 0.2 * frame.max()).any(axis=0)) < 0.95


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sway-mrad 0", "--sway-mrad: is for rehearsals only"),
        ("--shake-px 1", "--shake-px: is for rehearsals only"),
        ("--range-m 100", "--range-m: is for rehearsals only"),
        ("--trouble dew", "--trouble: is for rehearsals only"),
        ("--design capture.toml", "--design: is for rehearsals only"),
        ("--simulate --design capture.toml rig.toml plan.toml", "--design: takes the place of a rig profile"),
        ("--simulate --sway-mrad -1", "--sway-mrad: must be from 0 to 10, not -1"),
        ("--simulate --shake-px nan", "--shake-px: must be from 0 to 20, not nan"),
        ("--simulate --range-m 0", "--range-m: must be from 30 to 1000, not 0"),
        ("--simulate --trouble rain", "--trouble: there is none called 'rain'; choose among lamps, "),
        ("--simulate --range-m 100 rig.toml plan.toml", "--range-m: moves the sample heliostat only"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(cli, tmp_path, words, message):
    status, errors = cli("capture", *words.split(), "-o", tmp_path / "out")
    assert (status, errors.count("\n"), message in errors, (tmp_path / "out").exists()) == (2, 1, True, False)


def test_the_help_and_the_manual_name_every_trouble(capsys):
    with pytest.raises(SystemExit):
        main(["capture", "--help"])
    assert ",".join(TYPICAL) + "." in "".join(capsys.readouterr().out.split())
    manual = (ROOT / "docs" / "night.md").read_text(encoding="utf-8")
    assert [name for name in TYPICAL if f"| `{name}` |" not in manual] == []
