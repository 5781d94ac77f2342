import json
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliofringe import InputError, jobs, read_measurement
from heliofringe.formats.imports.paint.exposures import read_exposures
from heliofringe.formats.imports.paint.properties import read_properties
from heliofringe.formats.imports.paint.tower import read_tower
from heliofringe.geometry.geodesy import east_north_up
from heliofringe.geometry.sun import Site


def test_a_degree_of_latitude_and_of_longitude_have_their_known_lengths():
    # On WGS84 at 45°, a degree is 111,132 m along the meridian and 78,847 m along the parallel.
    north, east, up = east_north_up([[45.001, 7, 0], [45, 7.001, 0], [45, 7, 30]], Site(45, 7, 0))
    assert np.array([east, north, up]) == pytest.approx(np.diag([78.847, 111.132, 30]), abs=1e-3)


@pytest.fixture(scope="module")
def tower(data):
    return data / "paint" / "tower-measurements.json"


@pytest.fixture(scope="module")
def aa31(data, tower, tmp_path_factory):
    out = tmp_path_factory.mktemp("AA31")
    jobs.import_paint(data / "paint" / "AA31", out, tower=tower, report=False)
    return out / "measurement.h5"


def test_positions_sizes_and_mount_are_the_published_ones(aa31):
    measurement = read_measurement(aa31)
    heliostat, target = measurement.heliostat, measurement.targets["multi_focus_tower"]
    assert heliostat.id == "AA31" and len(measurement.targets) == 3
    assert measurement.centre_m == pytest.approx([-21.90, 24.90, 1.67], abs=0.006)
    assert [*target.centre_m, *target.size_m] == pytest.approx([-17.60, -2.74, 51.98, 5.412, 6.388], abs=0.006)
    assert heliostat.size_m == pytest.approx([3.22, 2.56]) and heliostat.focal_length_m == pytest.approx(65, abs=0.01)
    assert (heliostat.mount.kind, heliostat.mount.pivot_offset_m) == ("tilt-roll", pytest.approx(0.175 + 0.0402))
    assert measurement.coverage.min() > 0.99 and np.isnan(measurement.canting_uncertainty).all()


def test_flux_aims_at_a_named_target(cli, aa31, tmp_path):
    options = ["--time", "2023-06-01T12:00+02:00", "--rays", 1_000_000, "--no-report", "-o", tmp_path]
    assert cli("flux", aa31, "--target", "multi_focus_tower", *options) == (0, "")
    centroid = json.loads((tmp_path / "summary.json").read_text())["centroid_m"]
    assert centroid == pytest.approx([-17.60, -2.74, 51.98], abs=0.1)
    status, message = cli("flux", aa31, "--target", "receiver", *options)
    assert status == 2 and "known: solar_tower_juelich_upper" in message


@pytest.mark.parametrize("about_own_centres", [False, True])
def test_a_download_in_paints_own_layout_gives_the_same(data, tower, aa31, tmp_path, about_own_centres):
    source, folder = data / "paint" / "AA31", tmp_path / "download"
    shutil.copytree(source / "spots", folder / "Calibration")
    for name in ("Properties", "Deflectometry"):
        (folder / name).mkdir()
    shutil.copy(source / "heliostat-properties.json", folder / "Properties" / "AA31-heliostat-properties.json")
    for older in ("AA31-2021-10-13Z09-27-07Z", "AA31-filled-2023-09-18Z08-49-09Z"):
        (folder / "Deflectometry" / f"{older}-deflectometry.h5").touch()
    scan = folder / "Deflectometry" / "AA31-2023-09-18Z08-49-09Z-deflectometry.h5"
    with h5py.File(source / "normals-fitted.h5") as flat, h5py.File(scan, "w") as file:
        points, normals = flat["Points"][()], flat["Normals"][()]
        for number, signs in enumerate([(-1, 1), (1, 1), (-1, -1), (1, -1)], start=1):
            own = np.all(points[:, :2] * signs > 0, axis=1)
            centre = np.array([0.8075 * signs[0], 0.6425 * signs[1], 0.0402])
            file[f"facet{number}/surface_points"] = points[own] - about_own_centres * centre
            file[f"facet{number}/surface_normals"] = normals[own]
    ours, usual = jobs.import_paint(folder, tmp_path / "out", tower=tower, report=False), read_measurement(aa31)
    assert ours.heliostat.id == "AA31"
    assert ours.canting_normals == pytest.approx(usual.canting_normals, abs=1e-6)
    assert (tmp_path / "out" / "spots.toml").read_text() == aa31.with_name("spots.toml").read_text()


def test_wrong_folders_and_files_are_named(cli, data, tower, tmp_path):
    paint = data / "paint"
    for folder, more, words in [
        (paint, ["--tower", tower], "should hold one heliostat-properties.json, and holds 3"),
        (paint / "AA31", ["--tower", paint / "AA31" / "heliostat-properties.json"], "needs `power_plant_properties`"),
        (paint / "AA31", ["--tower", tower, "--deflectometry", tower], "not an HDF5 file"),
    ]:
        status, message = cli("import", "paint", folder, *more, "-o", tmp_path / "out")
        assert status == 2 and words in message
    assert not (tmp_path / "out").exists()


def spoil(node, draw):
    if not isinstance(node, dict | list) or draw(st.integers(0, 5)) == 5:
        return draw(st.sampled_from([None, "x", 0, -1, 1e300, float("nan"), [], {}, [0, 0, 0], True]))
    key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    node[key] = spoil(node[key], draw)
    return node


@given(choices=st.data())
def test_spoilt_json_is_read_or_refused_by_name(data, tower, tmp_path_factory, choices):
    folder, aa39 = tmp_path_factory.mktemp("spoilt"), data / "paint" / "AA39"
    sources = [tower, aa39 / "heliostat-properties.json", aa39 / "spots" / "149557-calibration-properties.json"]
    shutil.copy(aa39 / "spots" / "149557-cropped.png", folder)
    victim = choices.draw(st.sampled_from(sources))
    for source in sources:
        document = json.loads(source.read_text())
        (folder / source.name).write_text(json.dumps(spoil(document, choices.draw) if source == victim else document))
    try:
        plant = read_tower(folder / tower.name)
        properties = read_properties(folder / sources[1].name, "A", plant.site)
        exposures = read_exposures([folder / sources[2].name], properties, plant)
    except InputError as error:
        assert error.file.parent == folder
    else:
        assert all(np.isfinite(spot["sun_direction"]).all() for spot in exposures.estimated)
