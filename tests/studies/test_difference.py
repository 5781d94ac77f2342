import json
from dataclasses import replace

import numpy as np
import pytest

from heliofringe import InputError, jobs
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.outline import rectangle
from heliofringe.report.canting.canting_verdicts import difference_verdict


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


def test_unlike_facets_are_compared_on_their_glass(mixed, tilted):
    first = mixed(spfs=48)
    # Only the round facet sags; what lies beyond the outlines is no part of any.
    sag = np.array([0, 1e-3, 0, 0, 0])[:, None, None, None] * first.surfaces.facet_xy_m * [0, 1]
    slopes = np.where(first.surfaces.inside[..., None], first.surfaces.slopes + sag, 0.1)
    result = jobs.difference(first, tilted(replace(first, surfaces=replace(first.surfaces, slopes=slopes)), 0, 1, 0))
    assert result.bending == pytest.approx([0, 1e-3 * 0.45 / 2, 0, 0, 0], rel=0.01, abs=1e-12)
    assert np.flatnonzero(result.moved).tolist() == [0] and result.warnings == ()


def test_another_design_is_a_doubt_and_other_glass_a_refusal(mixed):
    first = mixed(spfs=1)
    design, facets = first.heliostat, first.heliostat.facets
    assert "different designs" in jobs.difference(first, replace(first, heliostat=design.on_axis(57.0))).warnings[0]
    square, moved = (
        replace(facets[1], outline=rectangle([0.9, 0.9])),
        replace(facets[1], centre_m=np.array([1.2, 1.3, 0])),
    )
    for other, words in (
        (square, "facet 2, within 0.9 × 0.9 m, has another outline"),
        (moved, "facet 2 is at x = 1.2"),
    ):
        with pytest.raises(InputError, match=words):
            jobs.difference(first, replace(first, heliostat=replace(design, facets=(facets[0], other, *facets[2:]))))


def test_both_records_are_given_and_their_order_is_checked(invented, tmp_path):
    may, april = (
        invented(spfs=1, provenance={"record": {"capture": name, "taken": f"2026-0{month}-02T23:41:00+02:00"}})
        for name, month in (("may", 5), ("april", 4))
    )
    assert jobs.difference(april, may).warnings == ()
    assert "runs backwards" in jobs.difference(may, april, tmp_path, report=False).warnings[0]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["first"]["capture"], summary["second"]["taken"]) == ("may", "2026-04-02T23:41:00+02:00")
