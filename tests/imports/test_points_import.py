from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLE, edit, rms

from heliofringe import InputError, jobs, read_measurement

DESCRIPTION = """format = 1
[site]
latitude_deg = 45.0
longitude_deg = 7.0
[target]
centre_m = [0, 0, 30]
normal = [0, 1, 0]
size_m = [8, 8]
[targets."<b>../low"]
centre_wgs84 = [45.0, 7.0, 20.0]
normal = [0, 1, 0]
size_m = [5, 5]
[heliostat]
id = "H"
centre_wgs84 = [45.001, 7.0, 2.0]
rows = 1
columns = 2
facet_size_m = [1.0, 0.8]
gap_m = [0.02, 0.02]
focal_length_m = 100
"""


def sphere(count, radius=150.0):
    """Scattered points of a sphere over both facets, with their normals."""
    xy = np.random.default_rng(0).uniform([0.01, -0.4], [1.01, 0.4], (count, 2))
    xy[::2, 0] *= -1
    points = np.column_stack([xy, radius - np.sqrt(radius**2 - np.sum(xy**2, axis=1))])
    return np.column_stack([points, ([0, 0, radius] - points) / radius])


def files(folder, rows, header="x_m,y_m,z_m,nx,ny,nz"):
    np.savetxt(folder / "points.csv", rows, "%.9f", ",", header=header, comments="")
    (folder / "heliostat.toml").write_text(DESCRIPTION)
    return folder / "points.csv", folder / "heliostat.toml"


def export(measurement, folder, spfs):
    jobs.export(measurement, folder / "cells.csv", spfs=spfs)
    return folder / "cells.csv"


@pytest.mark.parametrize("count", [200, 8000])
def test_a_sphere_with_a_hole_gives_its_canting_and_focal_length(tmp_path, count):
    rows = sphere(count)
    points, description = files(tmp_path, rows[np.hypot(rows[:, 0] - 0.4, rows[:, 1]) > 0.2] + [0, 0, 0.3, 0, 0, 0])
    measurement = jobs.import_points(points, heliostat=description)
    assert measurement.canting_normals[:, :2] == pytest.approx(np.array([[0.51, 0], [-0.51, 0]]) / 150, abs=1e-6)
    assert measurement.focal_lengths_m == pytest.approx(np.full((2, 2), 75), rel=1e-3)
    sag = np.sum(measurement.surfaces.facet_xy_m[0] ** 2, axis=-1) / 300
    assert rms(measurement.surfaces.z_m - sag + sag.mean()) < 2e-7
    assert measurement.facet_centres_m[:, 2] == pytest.approx([0, 0], abs=1e-4)
    if count > 1000:
        assert measurement.coverage == pytest.approx([1, 1 - np.pi * 0.2**2 / 0.8], abs=0.04)


def test_the_command_writes_a_measurement_with_geodetic_positions_and_named_targets(cli, tmp_path):
    rows = sphere(400)
    points, description = files(tmp_path, rows[rows[:, 0] > 0] * [1, 1, 1, -2, -2, -2], "X (m),Y (m),Z (m),NX,NY,NZ")
    points.write_text(points.read_text().replace(",", ";").replace(".", ","))
    status, warnings = cli("import", "points", points, "--heliostat", description, "-o", tmp_path)
    measurement = read_measurement(tmp_path / "measurement.h5")
    assert status == 0 and "Facets not seen: 1." in warnings
    assert measurement.centre_m == pytest.approx([0, 111.132, 2], abs=0.002)
    assert measurement.targets["<b>../low"].centre_m == pytest.approx([0, 0, 20], abs=1e-6)
    assert "&lt;b&gt;../low" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("spfs", [1, 20])
def test_an_export_comes_back_as_it_left(sample_file, tmp_path, spfs):
    original, exported = read_measurement(sample_file), export(sample_file, tmp_path, spfs)
    capture, expected = SAMPLE / "capture" / "capture.toml", original.resampled(spfs)
    for given_as in (
        {"heliostat": sample_file},
        {"heliostat": capture, "canting": sample_file.with_name("facets.csv")},
    ):
        back = jobs.import_points(exported, **given_as)
        assert back.canting_normals == pytest.approx(original.canting_normals, abs=1e-8)
        assert back.canting_uncertainty == pytest.approx(original.canting_uncertainty, abs=1e-8)
        assert np.abs(back.surfaces.slopes - expected.slopes).max() < 1e-8
        assert np.abs(back.surfaces.z_m - expected.z_m).max() < 1e-8
        assert np.array_equal(back.surfaces.measured, expected.measured) and back.provenance["simulated"]
    uncanted = jobs.import_points(exported, heliostat=capture)
    assert uncanted.canting_error.max() < 1e-9 and "holds no canting" in uncanted.warnings[0]


def test_an_import_has_a_dated_record(cli, sample_file, tmp_path):
    points, description = files(tmp_path, sphere(200))
    options = ("--heliostat", description, "--no-report", "-o", tmp_path / "out")
    assert cli("import", "points", points, "--taken", "2026-05-02T23:41+02:00", *options)[0] == 0
    record = read_measurement(tmp_path / "out" / "measurement.h5").record
    assert (record.capture, record.taken.isoformat()) == ("points.csv", "2026-05-02T23:41:00+02:00")
    assert abs(datetime.now(UTC) - record.measured) < timedelta(minutes=10)
    assert jobs.import_points(points, heliostat=description).record.taken is None
    cells = jobs.import_points(export(sample_file, tmp_path, 2), heliostat=sample_file).record
    assert (cells.capture, cells.taken) == ("cells.csv", read_measurement(sample_file).record.taken)
    status, message = cli("import", "points", points, "--taken", "last night", *options)
    assert status == 2 and "taken" in message


def test_points_on_the_edges_of_facets_that_touch_go_to_the_facet_that_they_name(tmp_path):
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 13), np.linspace(-0.4, 0.4, 13)))
    halves = [
        [number + 0 * x, side * x, y, 0.01 * x, 0 * x - 0.01 * side, 0 * x, 0 * x + 1]
        for number, side in ((1, -1), (2, 1))
    ]
    points, description = files(tmp_path, np.hstack(halves).T, "facet,x_m,y_m,z_m,nx,ny,nz")
    edit(description, "gap_m = [0.02, 0.02]", "gap_m = [0.0, 0.0]")
    assert jobs.import_points(points, heliostat=description).slope_std.max() < 1e-7


def test_an_export_with_rows_missing_is_gridded_anew(sample_file, tmp_path):
    exported = export(sample_file, tmp_path, 24)
    lines = exported.read_text().splitlines()
    exported.write_text("\n".join(line for number, line in enumerate(lines) if number % 7 != 3))
    back = jobs.import_points(exported, heliostat=sample_file)
    assert back.canting_normals == pytest.approx(read_measurement(sample_file).canting_normals, abs=3e-5)


def test_the_measurement_that_describes_the_heliostat_is_not_replaced(sample_file, tmp_path):
    with pytest.raises(InputError, match="is one of the inputs"):
        jobs.import_points(export(sample_file, tmp_path, 2), sample_file.parent, heliostat=sample_file)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows: rows * [1e3, 1e3, 1e3, 1, 1, 1], "are they in metres"),
        (lambda rows: rows * [1, 1, 1e3, 1, 1, 1], "is z in metres"),
        (lambda rows: rows[:, [0, 1, 2, 3, 5, 4]], "do not point along z"),
        (lambda rows: rows + np.array([0, 0, 0, 0.2, 0, 0]), "the mirror leans 11"),
        (lambda rows: rows * [1, 0, 1, 1, 1, 1], "spread over it"),
    ],
)
def test_implausible_points_are_refused(tmp_path, spoil, words):
    points, description = files(tmp_path, spoil(sphere(200)))
    with pytest.raises(InputError, match=f"points.csv: .*{words}"):
        jobs.import_points(points, heliostat=description)


def test_a_site_in_west_south_up_axes_is_turned(tmp_path):
    points, description = files(tmp_path, sphere(200))
    edit(description, "format = 1", 'format = 1\naxes = "west-south-up"')
    edit(description, "[0, 0, 30]\nnormal = [0, 1, 0]", "[1, 2, 30]\nnormal = [0, -1, 0]")
    measurement = jobs.import_points(points, heliostat=description)
    assert [*measurement.target.centre_m, *measurement.target.normal] == [-1, -2, 30, 0, 1, 0]
    assert measurement.centre_m == pytest.approx([0, 111.132, 2], abs=0.002)


def test_a_position_with_latitude_and_longitude_swapped_is_refused(tmp_path):
    points, description = files(tmp_path, sphere(200))
    edit(description, "45.001, 7.0", "7.0, 45.001")
    with pytest.raises(InputError, match=r"\[heliostat\] centre_wgs84: lies .* km from the plant"):
        jobs.import_points(points, heliostat=description)


CELLS = st.sampled_from([0.0, 1.0, 2.0, -0.3, 0.25, 1e-12, 1e50])


@given(st.lists(st.tuples(*[CELLS] * 6), min_size=1, max_size=30), st.booleans())
def test_any_numbers_give_a_surface_or_a_message(tmp_path_factory, rows, cells):
    header = "facet,x_m,y_m,z_m,slope_x,slope_y" if cells else "x_m,y_m,z_m,nx,ny,nz"
    points, description = files(tmp_path_factory.mktemp("points"), rows, header)
    try:
        measurement = jobs.import_points(points, heliostat=description)
    except InputError as error:
        assert error.file == points
    else:
        assert np.isfinite(measurement.surfaces.slopes[measurement.seen]).all()
