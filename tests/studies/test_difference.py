import json
from dataclasses import replace

import numpy as np
import pytest

from heliofringe import InputError, jobs
from heliofringe.formats.measurement_h5 import write_measurement
from heliofringe.report.canting_verdicts import difference_verdict


def test_only_changes_beyond_the_uncertainty_count(invented, tilted):
    first = invented()
    result = jobs.difference(first, tilted(tilted(first, 1, 0.3, -0.4), 7, 0.08, 0))
    assert result.leans[1] == pytest.approx([3e-4, -4e-4])
    assert result.uncertainty == pytest.approx(np.full(9, np.sqrt(2) * 2e-5))
    assert np.flatnonzero(result.moved).tolist() == [1]
    assert not result.only_reference_moved


def test_a_turned_centre_facet_is_named(invented, tilted):
    first = invented()
    result = jobs.difference(first, tilted(first, [0, 1, 2, 3, 5, 6, 7, 8], 1, 0))
    assert "it is the centre facet" in difference_verdict(result)[0]


def test_losing_sight_of_the_centre_facet_is_no_change(invented):
    # The same errors, counted from the centre facet and from the others' mean.
    first, second = invented(), invented(missing=(4,))
    assert np.nanmax(np.abs(second.canting_normals - first.canting_normals)) > 1e-4
    result = jobs.difference(first, second)
    assert np.nanmax(result.angles) < 1e-9
    assert "left out: 5" in result.warnings[0]


def test_sag_between_two_elevations_shows_as_bending(invented):
    first, second = invented(), invented(spfs=24, pose_normals=np.array([[0.0, -0.5, np.sqrt(0.75)]]))
    slopes = second.surfaces.slopes + second.surfaces.facet_xy_m * [0, 1e-3] + 2e-4
    result = jobs.difference(first, replace(second, surfaces=replace(second.surfaces, slopes=slopes)))
    assert result.bending == pytest.approx(np.full(9, 1e-3 * 0.8 / np.sqrt(12)), rel=0.02)
    assert result.slopes.mean(axis=(1, 2)) == pytest.approx(0, abs=1e-12)
    assert result.ripple.max() < 2e-5
    assert "18° up and then 60°" in difference_verdict(result)[0]


def test_other_heliostats_are_refused(invented):
    with pytest.raises(InputError, match=r"has 6 facets.*has 9"):
        jobs.difference(invented(spfs=1), invented(2, 3, spfs=1))
    with pytest.raises(InputError, match="no facet was seen in both"):
        jobs.difference(invented(1, 2, missing=(0,), spfs=1), invented(1, 2, missing=(1,), spfs=1))


def test_the_command_does_not_judge_without_uncertainties(invented, tilted, cli, tmp_path):
    first = invented(2, 2, canting_uncertainty=np.full(4, np.nan), pose_normals=np.empty((0, 3)))
    write_measurement(tmp_path / "a.h5", first)
    write_measurement(tmp_path / "b.h5", tilted(invented(2, 2), 0, 2, 0))
    status, message = cli("difference", tmp_path / "a.h5", tmp_path / "b.h5", "-o", tmp_path)
    assert (status, "cannot be judged" in message) == (0, True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["facets_moved"], summary["most_changed_facet"], summary["elevations_deg"][0]) == ([], 1, None)
    assert summary["change_max_mrad"] == pytest.approx(1.5)  # a quarter went into the heliostat's normal
