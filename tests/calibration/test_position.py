import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, rms

from heliofringe import InputError, jobs
from heliofringe.calibration.resection import resect
from heliofringe.calibration.sight_lines import Sightings
from heliofringe.formats.calibration.calibration_results import read_lens
from heliofringe.formats.surveys.survey_csv import read_survey
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame

POSITION = np.array([0.4, 0.5, 32.0])
LENS = Lens(np.full(2, 3000.0), np.array([1000.0, 750.0]), np.array([-0.1, 0, 0, 0, 0]))
LENS_FILE = """format = 1
[camera]
focal_px = [3000.0, 3000.0]
principal_px = [1000.0, 750.0]
distortion = [-0.1, 0.0, 0.0, 0.0, 0.0]
"""


def survey(seed=0, count=12, aims=((0, 70, 0),), lens=LENS, relief=2.0):
    """`count` points on the ground in each photo, with 1 cm and 0.5 px of noise."""
    random, points, pixels = np.random.default_rng(seed), [], []
    for aim in aims:
        pixels.append(random.uniform(50, [1950, 1450], (count, 2)))
        rays = Camera(POSITION, upright_camera_frame(POSITION, np.array(aim)), lens).rays(pixels[-1])
        points.append(POSITION + rays * (random.uniform(0, relief, (count, 1)) - POSITION[2]) / rays[:, 2:])
    total = count * len(aims)
    return Sightings(
        [f"P{number}" for number in range(total)],
        np.repeat(np.arange(len(aims)), count),
        np.concatenate(points) + random.normal(0, 0.01, (total, 3)),
        np.concatenate(pixels) + random.normal(0, 0.5, (total, 2)),
        np.full(total, 0.01),
        np.full(total, 0.5),
        np.full(total, np.nan),
    )


def sigmas_off(result):
    """The error's length in its own standard uncertainties; 1 on average."""
    error = result.position_m - POSITION
    return np.sqrt(error @ np.linalg.solve(result.covariance, error) / 3)


def test_the_stated_uncertainty_matches_the_errors():
    results = [resect(survey(seed), LENS, 0.0) for seed in range(10)]
    assert 0.65 < rms([sigmas_off(result) for result in results]) < 1.25
    assert not any(result.blunders for result in results)


def test_the_focal_lengths_uncertainty_counts():
    zoomed = replace(LENS, focal_px=1.003 * LENS.focal_px)
    assert sigmas_off(resect(survey(), zoomed, 0.0)) > 3
    assert sigmas_off(resect(survey(), zoomed, 0.003)) < 2


def test_a_long_lens_needs_distances():
    long = Lens(np.full(2, 20000.0), LENS.principal_px)
    sightings = survey(count=4, aims=[(-50, 40, 0), (50, 40, 0), (0, 120, 0)], lens=long)
    ranges = np.linalg.norm(sightings.points_m - POSITION, axis=1) + np.random.default_rng(0).normal(0, 0.014, 12)
    ranges[[3, 6]] = np.nan, ranges[6] + 1
    bare, ranged = resect(sightings, long, 0.005), resect(replace(sightings, ranges_m=ranges), long, 0.005)
    assert "fix the position poorly" in bare.warnings[0]
    assert ranged.uncertainty_m < bare.uncertainty_m / 5
    assert ranged.blunders == ["P6"]
    assert max(sigmas_off(bare), sigmas_off(ranged)) < 2.5


def test_blunders_are_named():
    sightings = survey(count=16)
    sightings.points_m[2, 2] += 0.3  # a forgotten pole
    sightings.points_m[5, 1] *= -1  # now behind the camera
    sightings.pixels[[8, 9]] = sightings.pixels[[9, 8]]
    result = resect(sightings, LENS, 0.0)
    assert result.blunders == ["P2", "P5", "P8", "P9"]
    assert sigmas_off(result) < 2.5


def test_understated_noise_raises_the_uncertainty_and_blames_nobody():
    stated = survey(count=20)
    result = resect(replace(stated, point_std_m=stated.point_std_m / 4, pixel_std=stated.pixel_std / 4), LENS, 0.0)
    assert result.blunders == []
    assert result.uncertainty_m == pytest.approx(resect(stated, LENS, 0.0).uncertainty_m, rel=0.3)
    assert "scatter" in result.warnings[0]


def test_swapped_axes_are_noticed():
    def swapped(relief):
        sightings = survey(relief=relief)
        return resect(replace(sightings, points_m=sightings.points_m[:, [1, 0, 2]]), LENS, 0.0)

    assert "east and north are swapped" in swapped(0.0).warnings[-1]
    with pytest.raises(InputError, match="east and north swapped"):
        swapped(8.0)


def test_too_few_points_or_one_row_of_them_are_refused():
    with pytest.raises(InputError, match="too few points"):
        resect(survey(count=3), LENS, 0.0)
    points = np.linspace([-15, 60, 0], [15, 80, 0], 8) + np.random.default_rng(0).normal(0, 0.01, (8, 3))
    pixels = Camera(POSITION, upright_camera_frame(POSITION, points[4]), LENS).project(points.round(1))
    with pytest.raises(InputError, match="wider apart"):
        resect(replace(survey(count=8), points_m=points, pixels=pixels), LENS, 0.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    (folder / "lens.toml").write_text(LENS_FILE)
    return folder


def test_a_spreadsheets_survey_in_map_coordinates(folder, tmp_path, cli):
    sightings, origin = survey(), np.array([486_000, 3_210_000, 150])
    sightings.pixels[3] += 20
    rows = [
        ";".join(f"{value:.3f}".replace(".", ",") for value in row)
        for row in np.hstack([sightings.points_m + origin, sightings.pixels])
    ]
    lines = ["Levé", "Name;East (m);North (m);Up (m);X px;Y px", *(f"<b>=${n}$é;{row}" for n, row in enumerate(rows))]
    (tmp_path / "survey.csv").write_text("\r\n".join(lines), encoding="cp1252")
    status, message = cli(
        "calibrate", "position", tmp_path / "survey.csv", "--lens", folder / "lens.toml", "-o", tmp_path
    )
    written = tomllib.loads((tmp_path / "position.toml").read_text(encoding="utf-8"))
    assert (status, written["quality"]["blunders"]) == (0, ["<b>=$3$é"])
    assert "<b>=$3$é is a blunder" in message
    assert written["camera"]["position_m"] - origin == pytest.approx(
        POSITION, abs=3 * written["survey"]["camera_uncertainty_m"]
    )
    assert "<b>=" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_template_gives_the_position_that_it_was_made_for(folder):
    result = jobs.calibrate_position(ROOT / "calibration" / "survey.csv", lens=folder / "lens.toml")
    assert result.warnings == []
    assert sigmas_off(result) < 2.5


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("A,1,60,0,500,500,", "stands twice"),
        (",1,60,0,500,500,", "needs a name"),
        ("C,1,60000,0,500,500,", "line 4, column north_m: is kilometres from"),
        ("C,1,60,0,500,5000,", "column y_px: lies outside"),
        ("C,1,60,0,500,500,10", "column uncertainty_m: must be between"),
    ],
)
def test_bad_rows_are_named(folder, tmp_path, row, complaint):
    (path := tmp_path / "s.csv").write_text(
        f"name,east_m,north_m,up_m,x_px,y_px,uncertainty_m\nA,0,50,0,9,9,\nB,5,50,0,90,9,\n{row}"
    )
    with pytest.raises(InputError, match=complaint):
        read_survey(path, read_lens(folder / "lens.toml"))


def test_a_misspelt_photo_is_named(folder, tmp_path):
    (tmp_path / "s.csv").write_text((ROOT / "calibration" / "survey.csv").read_text().replace("P2,west", "P2,wset"))
    with pytest.raises(InputError, match="line 4, column photo: 'wset' is in no other row"):
        jobs.calibrate_position(tmp_path / "s.csv", lens=folder / "lens.toml")


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(*[st.sampled_from(["0", "1", "1", "700", "1e-300"])] * 5, st.sampled_from("aab")),
        min_size=4,
        max_size=6,
    )
)
def test_degenerate_surveys_are_solved_or_refused(folder, rows):
    lines = [f"{number},{','.join(row)}" for number, row in enumerate(rows)]
    (folder / "fuzz.csv").write_text("\n".join(["name,east_m,north_m,up_m,x_px,y_px,photo", *lines]))
    try:
        assert np.isfinite(jobs.calibrate_position(folder / "fuzz.csv", lens=folder / "lens.toml").uncertainty_m)
    except InputError as error:
        assert error.file == folder / "fuzz.csv"
