"""SOFAST's other recordings: Sandia's real ones against SOFAST's results, and simulated ones against their truth."""

import shutil
import tomllib

import h5py
import numpy as np
import pytest
from imports.sofast_bench import DOTS, Bench, regular
from scipy.interpolate import RegularGridInterpolator
from support import edit

from heliofringe import jobs
from heliofringe.errors import InputError
from heliofringe.formats.images import read_image
from heliofringe.geometry.frames import angle_between

SLAB = np.array([[0.3, -0.5], [-0.3, -0.5], [-0.3, 0.5], [0.3, 0.5]])
# Two slabs 12 mm apart, a quarter of the dots' pitch in the mirror. The count cannot be carried from one to the other.
PAIR = Bench(SLAB, ((0.306, 0, 0), (-0.306, 0, 0)), ((0, 0, 0),) * 2, ((1e-3, -3e-3, 0), (-1e-3, 3e-3, 0)))


@pytest.fixture
def dot_files(data):
    fixed = data / "sofast_more" / "fixed"
    return {
        "camera": fixed / "camera_sofast.h5",
        "display": fixed / "fixed_pattern_dot_locations.h5",
        "orientation": data / "sofast" / "spatial_orientation.h5",
    }


@pytest.fixture
def fringe_files(data):
    names = {"camera": "camera_sofast_downsampled", "display": "display_distorted_2d", "response": "image_calibration"}
    files = {key: data / "sofast" / f"{name}.h5" for key, name in names.items()}
    return files | {"orientation": data / "sofast_more" / "undefined" / "data.h5"}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return PAIR.write(tmp_path_factory.mktemp("pair"), dots=True)


def options(files):
    return [word for key, path in files.items() for word in (f"--{key}", path)]


def slope_difference_mrad(measurement, points, slopes):
    xy = measurement.surfaces.facet_xy_m[0]
    ours = RegularGridInterpolator(
        (xy[:, 0, 1], xy[0, :, 0]), measurement.surfaces.slopes[0].astype(float), "linear", False, None
    )
    return 1e3 * np.sqrt(np.mean((ours(points[1::-1].T) - slopes.T) ** 2, axis=0))


def test_one_photo_of_dots_gives_sofasts_slopes(data, dot_files, tmp_path):
    fixed = data / "sofast_more" / "fixed"
    results = fixed / "calculation_facet.h5"  # it also holds the facet's definition
    capture = jobs.import_sofast(fixed / "measurement_facet.h5", tmp_path, facet=results, **dot_files)
    measurement = jobs.measure(capture)
    with h5py.File(results) as file, h5py.File(fixed / "measurement_facet.h5") as recording:
        solved = file["DataSofastCalculation/facet/facet_000/SlopeSolverData"]
        apart = slope_difference_mrad(measurement, solved["v_surf_points_facet"][()], solved["slopes_facet_xy"][()])
        assert np.array_equal(read_image(capture / "photo.tif"), recording["MeasurementSofastFixed/image"])
    print(f"slopes {apart.round(3)} mrad RMS apart; focal lengths {measurement.focal_lengths_m[0].round(1)} m")
    assert sorted(path.name for path in capture.iterdir()) == ["capture.toml", "photo.tif"]
    assert apart.max() < 0.05
    assert measurement.focal_lengths_m[0] == pytest.approx([-136.9, -146.8], rel=0.05)
    assert measurement.warnings == ()
    assert measurement.provenance["record"]["taken"].startswith("2024-04-01T16:31:44")


def test_two_facets_of_dots_have_sofasts_canting(data, dot_files, tmp_path, cli):
    fixed = data / "sofast_more" / "fixed"
    files = dot_files | {
        "facet": fixed / "Facet_split_NSTTF.json",
        "ensemble": fixed / "Ensemble_split_NSTTF_facet.json",
    }
    command = "import", "sofast", fixed / "measurement_facet_ensemble.h5", *options(files), "-o", tmp_path
    assert cli(*command, "--known-dot", "1031,683,15,0") == (0, "")
    measurement = jobs.measure(tmp_path, spfs=96)
    apart = 1e3 * np.diff(measurement.canting_normals[:, :2], axis=0)[0]
    spreads = 1e3 * measurement.surfaces.slopes.std(axis=(1, 2))
    print(f"right less left {apart.round(2)} mrad; spreads {spreads.round(2).tolist()}")
    assert apart == pytest.approx([-3.58, 0.25], abs=0.4)  # one dot more or fewer makes 2 mrad
    assert spreads == pytest.approx(np.array([[0.73, 1.91], [0.97, 1.61]]), rel=0.1)


def test_a_mirror_without_an_outline_has_sofasts_shape(data, fringe_files, tmp_path):
    measurement = jobs.measure(jobs.import_sofast(data / "sofast" / "measurement_facet.h5", tmp_path, **fringe_files))
    with h5py.File(fringe_files["orientation"]) as file:
        solved = file["DataSofastCalculation/facet/facet_000"]
        apart = slope_difference_mrad(measurement, solved["v_surf_points_facet"][()], solved["slopes_facet_xy"][()])
    print(f"slopes {apart.round(3)} apart; {measurement.focal_lengths_m[0].round(1)} m; {measurement.heliostat.size_m}")
    assert measurement.focal_lengths_m[0] == pytest.approx([123.0, 112.6], rel=0.05)
    assert measurement.heliostat.size_m == pytest.approx([1.212, 1.212], abs=0.014)  # one pixel


def test_the_files_of_early_2024_give_the_same_capture(data, fringe_files, tmp_path):
    old, files = data / "sofast_more" / "old_2024", fringe_files | {"facet": data / "sofast" / "Facet_NSTTF.json"}
    new = jobs.import_sofast(data / "sofast" / "measurement_facet.h5", tmp_path / "new", **files)
    for name, orientation in (("twice", old / "display_distorted_2d.h5"), ("once", None)):
        files |= {"display": old / "display_distorted_2d.h5", "orientation": orientation}
        capture = jobs.import_sofast(old / "measurement_facet.h5", tmp_path / name, **files)
        ours, theirs = (tomllib.loads((each / "capture.toml").read_text()) for each in (capture, new))
        for key in ("position_m", "rotation_rad"):
            assert ours["camera"].pop(key) == pytest.approx(theirs["camera"].pop(key), abs=1e-9)
        assert ours == theirs
        assert np.array_equal(*(read_image(each / "pose1" / "y3_1.tif") for each in (capture, new)))
    measurement = jobs.measure(capture)
    print(measurement.focal_lengths_m[0].round(1))
    assert measurement.focal_lengths_m[0] == pytest.approx([123.0, 112.6], rel=0.05)

    skewed = jobs.import_sofast(
        old / "measurement_facet.h5", tmp_path / "skewed", **files | {"facet": old / "facet_definition.h5"}
    )
    (facet,) = tomllib.loads((skewed / "capture.toml").read_text())["heliostat"]["facets"]
    assert sorted(facet["outline_m"]) == [[-2.4, -1.15], [-2.35, 1.15], [2.7, -1.3], [2.7, 1.3]]


@pytest.mark.parametrize("dots", [False, True])
def test_turned_and_stepped_pentagons_keep_their_design(dots, tmp_path):
    bench = Bench(
        regular(5, 0.33),
        origins=((0.38, -0.2, 0.02), (0.0, 0.33, 0.0), (-0.38, -0.2, -0.02)),
        design_turns=((-0.004, -0.006, 0.3), (0.008, 0.0, 0.0), (-0.004, 0.006, -0.3)),
        errors=((1e-3, 0, 0), (-1e-3, 5e-4, 0), (0, -5e-4, 0)),
    )
    recording, files = bench.write(tmp_path, dots=dots)
    known = list(bench.known_dots()) if dots else []
    if dots:  # no facet shows the dot (0, 0) whole, so the file's own is replaced
        with h5py.File(recording, "r+") as file:
            file["MeasurementSofastFixed/origin"][:] = known[0][:2]
            for axis, shift in zip("xy", known[0][2:], strict=True):
                file[f"DotLocationsFixedPattern/{axis}_dot_index"][:] -= int(shift)
        known = [[*dot[:2], *np.subtract(dot[2:], known[0][2:])] for dot in known[1:]]
    measurement = jobs.measure(jobs.import_sofast(recording, tmp_path / "capture", known_dots=known, **files), spfs=48)
    row_by_row = [1, 2, 0]
    assert measurement.heliostat.facet_centres_m == pytest.approx(np.array(bench.origins)[row_by_row])
    assert measurement.heliostat.areas_m2 == pytest.approx(2.5 * 0.33**2 * np.sin(0.4 * np.pi), rel=1e-3)
    missed = measurement.canting_error - 1e-3 * np.array([np.hypot(1, 0.5), 0.5, 1.0])
    assert np.all(np.abs(missed) < 2 * measurement.canting_uncertainty)
    assert measurement.canting_uncertainty.max() < 5e-5


@pytest.mark.parametrize(("corners", "dots"), [(6, False), (90, False), (5, True)])
def test_an_outline_is_traced_to_its_true_shape(corners, dots, tmp_path):
    recording, files = Bench(regular(corners, 0.6)).write(tmp_path, dots=dots)
    capture = jobs.import_sofast(recording, tmp_path / "capture", **files | {"facet": None, "ensemble": None})
    measurement = jobs.measure(capture, spfs=48)
    (outline,) = measurement.heliostat.outlines
    assert outline.diameter_m is not None if corners == 90 else len(outline.corners_m) == corners
    assert outline.area_m2 == pytest.approx(corners / 2 * 0.36 * np.sin(2 * np.pi / corners), rel=0.01)
    assert measurement.focal_lengths_m[0] == pytest.approx([60, 90], rel=0.01)


def test_each_facet_is_counted_from_its_own_known_dot(pair, tmp_path, cli):
    (recording, files), known = pair, list(PAIR.known_dots())
    status, told = cli("import", "sofast", recording, *options(files), "-o", tmp_path / "one")
    assert status == 0 and "only 1 of its 2 facets can be measured: give a --known-dot" in told
    one = jobs.measure(tmp_path / "one", spfs=48)
    assert sorted(one.coverage > 0.9) == [False, True]
    assert any("none that is known" in warning for warning in one.warnings)

    both = jobs.measure(jobs.import_sofast(recording, tmp_path / "both", known_dots=known, **files), spfs=48)
    truth = PAIR.turns.apply([0, 0, 1])[::-1]
    assert np.all(angle_between(both.canting_normals, truth) < np.minimum(3 * both.canting_uncertainty, 2.5e-5))
    assert both.focal_lengths_m == pytest.approx(np.array([[60, 90]] * 2), rel=0.02)


def test_dots_without_a_place_are_not_used(pair, tmp_path):
    recording = shutil.copy(pair[0], tmp_path)
    known = list(PAIR.known_dots())
    x, y = np.array(known[0][2:], int) + DOTS
    with h5py.File(recording, "r+") as file:
        file["DotLocationsFixedPattern/xyz_dot_loc"][y + 2 : y + 7, x - 2 : x + 3] = np.nan
    capture = jobs.import_sofast(recording, tmp_path / "capture", known_dots=known, **pair[1] | {"display": recording})
    left, right = jobs.measure(capture, spfs=48).coverage
    dots_lost = (left - right) * 0.6 / 0.047**2  # by the facet's area, and the dots' pitch on it
    assert 5**2 < dots_lost < 7**2


@pytest.mark.parametrize(
    ("dot", "told"),
    [
        ("1,2,3", "--known-dot: '1,2,3' should be a pixel's column and row"),
        ("100,100,1.5,0", "whole indices"),
        ("nan,100,1,0", "lies outside the photo"),
        ("100,100,99,0", r"is not in bench.h5, from \(-22, -22\) to \(22, 22\)"),
        ("5,5,1,1", r"known_dots: the known dot \(1, 1\) at \(5, 5\) px lies on no facet"),
        ("wrong", r"known_dots: the known dot .* contradicts the known dot"),
    ],
)
def test_a_wrong_known_dot_is_named(pair, dot, told, tmp_path):
    known = list(PAIR.known_dots())
    given = [*known, np.add(known[0], [0, 27, 0, 2])] if dot == "wrong" else [dot]
    with pytest.raises(InputError, match=told):
        jobs.measure(jobs.import_sofast(pair[0], tmp_path, known_dots=given, **pair[1]), spfs=48)


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("last = [22, 22]", "last = [22, -22]", r"\[dots\].*must be greater"),
        ("known_dots =", "# known_dots =", r"\[\[poses\]\] 1: \[dots\] and `known_dots` go together"),
        ("[dots]", "[fringes]\nperiods_x = [1]\nperiods_y = [1]\n[dots]", r"\[dots\]: takes the place of \[fringes\]"),
    ],
)
def test_a_wrong_description_of_dots_is_named(pair, old, new, told, tmp_path):
    edit(jobs.import_sofast(pair[0], tmp_path, **pair[1]) / "capture.toml", old, new)
    with pytest.raises(InputError, match=told):
        jobs.measure(tmp_path)


def test_files_that_do_not_go_together_are_named(data, fringe_files, dot_files, tmp_path):
    fringes, dots = data / "sofast" / "measurement_facet.h5", data / "sofast_more" / "fixed" / "measurement_facet.h5"
    halves, lab = dots.with_name("calculation_facet_ensemble.h5"), fringes.with_name("Ensemble_lab_6x4.json")
    for recording, files, told in [
        (dots, dot_files | {"display": fringe_files["display"]}, "needs the file of dot locations"),
        (fringes, fringe_files | {"display": dot_files["display"]}, "the recording is of fringes"),
        (fringes, fringe_files | {"known_dots": [(1, 1, 1, 1)]}, "has no dots"),
        (fringes, fringe_files | {"orientation": None}, "give SOFAST's spatial orientation as --orientation"),
        (fringes, fringe_files | {"ensemble": lab}, "as --facet"),
        (fringes, fringe_files | {"facet": halves}, "defines 2 facets, and --ensemble must place them"),
        (
            fringes,
            fringe_files | {"facet": fringes.with_name("Facet_NSTTF.json"), "ensemble": lab},
            "6x4.json: .*overlap",
        ),
        (fringe_files["camera"], fringe_files, "holds neither"),
    ]:
        with pytest.raises(InputError, match=told):
            jobs.import_sofast(recording, tmp_path, **files)
    assert not any(tmp_path.iterdir())
