import json
from dataclasses import replace

import pytest
from export.known import SUN, known_heliostat
from support import read_columns

from heliofringe import InputError, jobs
from heliofringe.formats.exports import tonatiuh_pp
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.sun import Site

KNOWN = known_heliostat()


@pytest.fixture
def known(tmp_path):
    write_measurement(tmp_path / "measurement.h5", KNOWN)
    return tmp_path / "measurement.h5"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_project_for_a_time_beside_the_measurements_own_results(cli, tmp_path):
    write_measurement(tmp_path / "measurement.h5", replace(KNOWN, site=Site(0.0, 0.0)))
    (tmp_path / "summary.json").write_text("{}")
    arguments = ["--format", "soltrace", "--time", "2026-03-20T09:07+00:00", "-o", tmp_path]
    status, errors = cli("export", tmp_path / "measurement.h5", *arguments)
    assert (status, errors) == (0, "warning: Facets that were not seen are left out: 2.\n")
    record = json.loads((tmp_path / "export.json").read_text())
    assert record["files"] == ["facet_01.fed", "facet_03.fed", "facet_04.fed", "scene.stinput"]
    assert set(contents(tmp_path)) == {*record["files"], "export.json", "measurement.h5", "summary.json"}
    sun = (tmp_path / "scene.stinput").read_text().splitlines()[2].split()[1:4]
    assert list(map(float, sun)) == pytest.approx([0.707, 0, 0.707], abs=0.005)  # three hours before an equinox's noon
    assert (tmp_path / "summary.json").read_text() == "{}"


def test_chosen_facets_as_cells(cli, known, tmp_path):
    assert cli("export", known, "--facet", 4, "--facet", 1, "--spfs", 2, "-o", tmp_path / "cells.csv") == (0, "")
    assert read_columns(tmp_path / "cells.csv")["facet"].tolist() == [1] * 4 + [4] * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--facet 2", "measurement.h5: facet: 2 was not seen"),
        ("--facet 0", "facet: must be from 1 to 4, not 0"),
        ("--format ply --spfs 0", "spfs: must be from 1 to 1024"),
        ("--format soltrace", "give either a time (--time) or the sun's direction (--sun-direction)"),
        ("--format soltrace --time 2026-06-21T12:00+02:00", "no [site]"),
        ("--format tonatiuh --sun-direction 0 1 -1", "above the horizon"),
        ("--format tonatiuh --target roof", "roof"),
        ("--format tonatiuh++ --sun-direction 0 0 1 --sun jose", "no jose one"),
        ("--format ply --surface-files sht", "only the soltrace format"),
    ],
)
def test_refusals_write_nothing(cli, known, tmp_path, arguments, message):
    status, errors = cli("export", known, *arguments.split(), "-o", tmp_path / "out")
    assert status == 2 and message in errors and not (tmp_path / "out").exists()


def test_too_many_points_are_refused_before_they_are_made(tmp_path):
    grid = replace(KNOWN.heliostat.grid, facet_size_m=KNOWN.heliostat.grid.facet_size_m * [1, 0.1])
    strips = replace(KNOWN, heliostat=replace(KNOWN.heliostat, facets=grid.facets()))
    with pytest.raises(InputError, match="the limit is 10,000,000"):
        jobs.export(strips, tmp_path, format="soltrace", sun_direction=SUN, spfs=1024)


def test_an_export_replaces_an_earlier_one_whole_or_not_at_all(tmp_path, monkeypatch):
    jobs.export(KNOWN, tmp_path, format="tonatiuh++", sun_direction=SUN, spfs=2)
    (tmp_path / "facet_09.obj").write_text("the user's own")
    before = contents(tmp_path)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tonatiuh_pp, "write_placements", interrupt)
        jobs.export(KNOWN, tmp_path, format="tonatiuh++", spfs=3)
    with pytest.raises(InputError, match=r"holds an export for tonatiuh\+\+"):
        jobs.export(KNOWN, tmp_path, format="tonatiuh", spfs=3)
    assert contents(tmp_path) == before

    written = jobs.export(KNOWN, tmp_path, format="tonatiuh++", facets=[3], spfs=1)
    assert set(contents(tmp_path)) == {"facet_03.obj", "facet_09.obj", "placements.csv", "export.json"}
    assert "no scene.tnhpp" in written.warnings[0]
