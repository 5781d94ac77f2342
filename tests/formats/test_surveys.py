"""Positions in a map grid or in degrees give what the same positions give in true east, north and up."""

import json
import shutil
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer
from support import ROOT

from heliofringe import InputError, jobs, read_measurement
from heliofringe.formats.basics.journal import journal
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.formats.heliostats.layout_csv import read_layout
from heliofringe.formats.rig.rig_toml import read_rig
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.geometry.geodesy import MapGrid
from heliofringe.geometry.sun import Site

SEVILLE = Site(37.56, -5.33, 250.0)
PLACES = np.array([[9.0, 55.0, -16.0], [-600.0, 800.0, -30.0], [400.0, -20.0, -20.0]])


def degrees_of(points, site):
    """By geodesics, which the product does not use."""
    east, north, up = np.reshape(points, (-1, 3)).astype(float).T
    level, radius, ones = np.hypot(east, north), 6.371e6, np.ones(len(up))
    start = site.longitude_deg * ones, site.latitude_deg * ones
    along = level * radius / (radius + site.altitude_m + up)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(*start, np.degrees(np.arctan2(east, north)), along)
    return np.column_stack([latitude, longitude, site.altitude_m + up + level**2 / (2 * radius)]).reshape(
        np.shape(points)
    )


def in_grid(points, site, epsg, unit_m=1.0):
    latitude, longitude, height = np.moveaxis(degrees_of(points, site), -1, 0)
    east, north = Transformer.from_crs(4326, epsg, always_xy=True).transform(longitude, latitude)
    return np.stack([east, north, height / unit_m], axis=-1)


def grid_direction(direction, site, epsg):
    step = np.diff(in_grid([[0, 0, 0], direction], site, epsg), axis=0)[0]
    return (step / np.linalg.norm(step)).tolist()


def site_keys(site):
    return {"latitude_deg": site.latitude_deg, "longitude_deg": site.longitude_deg, "altitude_m": site.altitude_m}


@pytest.mark.parametrize(
    ("site", "epsg", "unit_m"),
    [
        (SEVILLE, 32630, 1),
        (SEVILLE, 23030, 1),  # an old datum, with several shifts to choose from
        (Site(50.9134, 6.3878, 87.0), 31466, 1),  # lists northing first
        (Site(50.9134, 6.3878, 87.0), 5555, 1),  # with a height system
        (Site(-28.54, 21.08, 800.0), 2049, 1),  # westing and southing
        (Site(29.08, -110.96, 200.0), 3857, 1),  # 14 % too large here
        (Site(33.45, -112.07, 330.0), 2223, 0.3048),
    ],
)
@pytest.mark.parametrize("states_site", [True, False])
def test_a_grids_convergence_and_scale_are_applied(site, epsg, unit_m, states_site):
    data = {
        "site": {"epsg": epsg, **(site_keys(site) if states_site else {})},
        "heliostats": [
            {"centre_m": place, "facets": [{"centre_m": [1, 2, 0]}]}
            for place in in_grid(PLACES, site, epsg, unit_m).tolist()
        ],
        "target": {
            "centre_m": in_grid([0, 0, 0], site, epsg, unit_m).tolist(),
            "normal": grid_direction([0, 1, 0], site, epsg),
        },
    }
    with journal() as said:
        placed = TomlSource(data).placed().data
    from_target = np.subtract([each["centre_m"] for each in placed["heliostats"]], placed["target"]["centre_m"])
    assert np.abs(from_target - PLACES).max() < 1e-3
    assert placed["target"]["normal"] == pytest.approx([0, 1, 0], abs=1e-6)
    assert placed["site"] == pytest.approx(site_keys(site), abs=1e-7)
    assert placed["heliostats"][0]["facets"] == [{"centre_m": [1, 2, 0]}]
    assert len(said.warnings) == (unit_m != 1) and all("foot" in each for each in said.warnings)


def test_the_convergence_is_the_textbooks():
    east, north, _ = MapGrid(32630).axes_at(SEVILLE)[:, 1]
    expected = np.arctan(np.tan(np.radians(-5.33 + 3)) * np.sin(np.radians(37.56)))
    assert np.arctan2(east, north) == pytest.approx(expected, abs=1e-6)


def test_the_surveyed_scene_gives_the_local_scenes_power_or_a_warning(data, tmp_path):
    folder, options = data / "faults" / "files", {"rays": 100_000, "report": False}
    stated = tmp_path / "stated.toml"
    stated.write_text((folder / "survey-utm.toml").read_text().replace("[site]", "[site]\nepsg = 32630"))
    local, surveyed = jobs.trace(folder / "survey-local.toml", **options), jobs.trace(stated, **options)
    assert surveyed.power_w == pytest.approx(local.power_w, rel=1e-4) and not surveyed.warnings
    assert surveyed.power_w == pytest.approx(13_748.5, rel=1e-3)
    (warning,) = jobs.trace(folder / "survey-utm.toml", tmp_path, **options).warnings
    assert "EPSG:32630" in warning and "1.42° west" in warning
    assert json.loads((tmp_path / "summary.json").read_text())["warnings"] == [warning]


@pytest.mark.parametrize("way", ["grid", "degrees"])
def test_a_capture_and_a_rig_may_be_surveyed_either_way(way, capture, tmp_path):
    def survey(path, *keys):
        data = tomllib.loads(path.read_text(encoding="utf-8"))
        data["site"] = site_keys(SEVILLE)
        for table, stem in keys:
            place = data[table].pop(f"{stem}_m")
            data[table] |= (
                {f"{stem}_m": in_grid(place, SEVILLE, 25830).tolist()}
                if way == "grid"
                else {f"{stem}_wgs84": degrees_of(place, SEVILLE).tolist()}
            )
        if way == "grid":
            data["site"]["epsg"], data["target"]["normal"] = (
                "EPSG:25830",
                grid_direction(data["target"]["normal"], SEVILLE, 25830),
            )
        path.write_text(dump_toml(data), encoding="utf-8")

    def places(each):
        return np.array([each.target.centre_m, each.target.normal, each.camera.position_m])

    local = read_capture(capture).capture
    survey(capture / "capture.toml", ("target", "centre"), ("heliostat", "centre"), ("camera", "position"))
    surveyed = read_capture(capture).capture
    assert np.abs(places(surveyed) - places(local)).max() < 1e-4 and surveyed.centre == pytest.approx(
        local.centre, abs=1e-4
    )

    path = shutil.copy(ROOT / "tests" / "formats" / "version1" / "rig.toml", tmp_path / "rig.toml")
    for name in ("lens", "position", "screen", "response"):
        shutil.copy(ROOT / "tests" / "formats" / "version1" / f"{name}.toml", tmp_path)
    local = read_rig(path)
    survey(path, ("target", "centre"), ("camera", "position"))
    rig = read_rig(path)
    assert np.abs(places(rig) - places(local)).max() < 1e-4
    assert rig.shared["camera"]["position_m"] == pytest.approx(local.camera.position_m, abs=1e-4)
    assert rig.shared["site"] == site_keys(SEVILLE) and rig.frame.is_surveyed


@pytest.mark.parametrize(
    ("site", "target", "words"),
    [
        ({"epsg": 32629, **site_keys(SEVILLE)}, {"centre_m": [294201, 4159549, 250]}, "centre_m: lies 530 km from"),
        ({"epsg": 32630}, {"centre_m": [4159549, 294201, 250]}, "give easting, northing and height, in that order"),
        ({"epsg": 32630, **site_keys(SEVILLE)}, {"centre_m": [0, 0, 0]}, "the plant is at easting 294,201"),
        ({"epsg": 4326}, {"centre_m": [37.56, -5.33, 250]}, r"\[site\] epsg: .* is no map grid; for degrees"),
        ({"epsg": 12}, {}, "12 is no EPSG code"),
        ({"epsg": "UTM 30"}, {}, "should be a whole number"),
        ({"epsg": 32630, "latitude_deg": 37.56}, {}, r"\[site\]: needs `latitude_deg`"),
        (site_keys(SEVILLE), {"centre_wgs84": [137.56, -5.33, 250]}, "137.56 is no latitude"),
        (site_keys(SEVILLE), {"centre_wgs84": [37.56, -5.33]}, r"should be \[latitude, longitude, height\]"),
        (site_keys(SEVILLE), {"centre_wgs84": [37.56, -5.33, 0], "centre_m": [0, 0, 0]}, "keep one"),
        ({}, {"centre_wgs84": [37.56, -5.33, 0], "aim_m": [0, 0, 0]}, r"needs a \[site\]"),
    ],
)
def test_a_position_that_cannot_be_right_is_refused(site, target, words):
    with pytest.raises(InputError, match=words):
        TomlSource({"site": site, "target": target}).placed()


NUMBERS = st.sampled_from([0, -5.33, 37.56, 250, 294201.0, 4159549.0, 32630, 1e300, float("nan"), 10**30, True, "x"])
VALUES = (
    NUMBERS
    | st.lists(NUMBERS, min_size=2, max_size=3)
    | st.lists(st.lists(NUMBERS, min_size=3, max_size=3), max_size=2)
)
TABLES = st.dictionaries(st.sampled_from(["centre_m", "centre_wgs84", "aim_m", "normal", "bottom_m"]), VALUES) | VALUES


@given(
    st.sampled_from(
        [{"epsg": 32630}, {"epsg": 2223}, site_keys(SEVILLE), {"epsg": 32630, **site_keys(SEVILLE)}, 3, {}]
    ),
    st.dictionaries(st.sampled_from(["target", "tower", "heliostats", "axes"]), TABLES | st.lists(TABLES, max_size=2)),
)
def test_any_tables_are_placed_or_refused(site, tables):
    try:
        placed = TomlSource({"site": site, **tables}, ROOT / "any.toml").placed()
    except InputError as error:
        assert error.file.name == "any.toml" and error.place
    else:
        assert placed.placed() is placed and set(tables) <= set(placed.data)


def table(path, header, rows, above=""):
    path.write_text(above + "\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
    return path


def sexagesimal(value, signs):
    minutes, seconds = divmod(abs(value) * 3600, 60)
    return f"{minutes // 60:.0f}°{minutes % 60:.0f}'{seconds:.6f}″{signs[int(value < 0)]}"


def test_a_layout_may_be_surveyed_either_way(tmp_path):
    grid, degrees = in_grid(PLACES, SEVILLE, 32630), degrees_of(PLACES, SEVILLE)
    spelt = [[sexagesimal(latitude, "NS"), sexagesimal(longitude, "EW"), up] for latitude, longitude, up in degrees]
    frame = SiteFrame(SEVILLE, is_surveyed=True)
    for header, rows, above, own in [
        ("Easting,Northing,Elevation", grid, "", SiteFrame(SEVILLE, MapGrid(32630), True)),
        ("E,N,H", grid, "Field 2, WGS 84 / UTM 30N (EPSG:32630)\n", frame),
        ("east (ft),north (ft),up (ft),EPSG", [[*row / 0.3048, 32630] for row in grid], "", frame),
        ("Lon,Lat,Height (m)", degrees[:, [1, 0, 2]], "", frame),
        ("Latitude (°),Longitude (°),Altitude", spelt, "", frame),
    ]:
        with journal() as said:
            layout = read_layout(table(tmp_path / "layout.csv", header, rows, above), frame=own, receiver_m=[0, 0, 0])
        assert np.abs(layout.centres_m - PLACES).max() < 1e-3 and not said.warnings, header


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("Easting,Northing,Elevation", in_grid(PLACES, SEVILLE, 32630), "states no grid"),
        ("lat,lon,alt", degrees_of(PLACES, SEVILLE), "the site frame's origin is the [site]"),
        ("lat,lon,alt", degrees_of(PLACES, SEVILLE).round(5), "five decimals or fewer"),
    ],
)
def test_a_doubtful_layout_gets_a_warning(header, rows, words, tmp_path):
    with journal() as said:
        read_layout(table(tmp_path / "layout.csv", header, rows), frame=SiteFrame(SEVILLE), receiver_m=[0, 0, 0])
    assert words in said.warnings[0]


def test_a_field_study_and_a_scene_take_a_surveyed_layout(cli, sample_file, tmp_path):
    site, near = read_measurement(sample_file).site, PLACES[:1] + np.array([[0, 0, 0], [-20, 10, 0]])
    other = Site(site.latitude_deg, site.longitude_deg, site.altitude_m + 100)
    paths = {
        "local": table(tmp_path / "local.csv", "east,north,up", near),
        "grid": table(tmp_path / "grid.csv", "east,north,up", in_grid(near, other, 32612)),
        "degrees": table(tmp_path / "degrees.csv", "lat,lon,height", degrees_of(near, other)),
    }
    options = {
        "local": [],
        "grid": ["--epsg", 32612, "--receiver-centre-m", *in_grid([0, 0, 0], other, 32612)],
        "degrees": ["--receiver-centre-wgs84", *degrees_of([0, 0, 0], other)],
    }
    common = ["--borrow", sample_file, "--time", "2026-03-20T09:00-07:00", "--rays", 20_000, "--slope-scale", 1]
    powers = []
    for name, path in paths.items():
        assert cli("study", "field", path, "-o", tmp_path / name, *common, "--no-report", *options[name]) == (0, "")
        powers.append(json.loads((tmp_path / name / "summary.json").read_text())["power_w"])
    assert powers == pytest.approx([powers[0]] * 3, rel=5e-4)

    def scene(name, site, centre, normal):
        collector = {"kind": "field", "layout": str(paths[name]), "facet_size_m": [2, 2]}
        receiver = {"kind": "flat", "centre_m": centre, "normal": normal, "size_m": [6, 6]}
        tables = {"site": site, "sun": {"direction": [1, 0, 0.5]}, "collector": collector, "receiver": receiver}
        return jobs.trace(tables, rays=20_000).power_w

    surveyed = in_grid([0, 0, 0], other, 32612).tolist(), grid_direction([0, 1, 0], other, 32612)
    assert scene("grid", {"epsg": 32612}, *surveyed) == pytest.approx(
        scene("local", site_keys(site), [0, 0, 0], [0, 1, 0]), rel=1e-4
    )


def test_a_cameras_position_is_given_as_its_survey_was(cli, tmp_path):
    lens = tmp_path / "lens.toml"
    lens.write_text("format = 1\n[camera]\nfocal_px = [2000, 2000]\nprincipal_px = [1000, 750]\n")
    camera, points = np.array([2.0, -1.0, 0.0]), np.random.default_rng(0).uniform([-25, 60, -20], [25, 110, 15], (9, 3))
    rays = points - camera
    pixels = [1000, 750] + 2000 * rays[:, [0, 2]] * [1, -1] / rays[:, 1:2]

    def position(header, places, *options):
        rows = [
            [f"P{number}", *place, *pixel] for number, (place, pixel) in enumerate(zip(places, pixels, strict=True))
        ]
        path = table(tmp_path / "survey.csv", f"Point,{header},u,v", rows)
        assert cli("calibrate", "position", path, "--lens", lens, "-o", tmp_path, "--no-report", *options)[0] == 0
        return tomllib.loads((tmp_path / "position.toml").read_text())["camera"]

    # Web Mercator is 26 % too large here, which would move the camera by metres.
    found = position("Easting,Northing,Elevation", in_grid(points, SEVILLE, 3857), "--epsg", 3857)
    assert found["position_m"] == pytest.approx(in_grid(camera, SEVILLE, 3857), abs=2e-3)
    found = position("Latitude,Longitude,Height", degrees_of(points, SEVILLE))
    placed = TomlSource({"site": site_keys(SEVILLE), "camera": found}).placed()
    assert placed.data["camera"]["position_m"] == pytest.approx(camera, abs=2e-3)
