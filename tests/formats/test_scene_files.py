import shutil
import tomllib
from contextlib import suppress

import numpy as np
import pytest
import secondaries
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SAMPLE, edit

from heliofringe import InputError, jobs
from heliofringe.formats.soltrace.frames import frames_from_aims, z_rotation_deg
from heliofringe.formats.soltrace.reading import read_project
from heliofringe.geometry.frames import unit

SCENES = SAMPLE / "scenes"
# A paraboloid of 2 m focal length under a point sun, and a small receiver at its focus.
PROJECT = """# SOLTRACE VERSION 3.1.0 INPUT FILE
SUN|PTSRC|0|SHAPE|p|SIGMA|0|HALFWIDTH|0
XYZ|0|0|100|USELDH|0|LDH|0|0|0
USER SHAPE DATA|0
OPTICS LIST COUNT|2
OPTICAL PAIR|Mirror
OPTICAL|g|3|1|4|0.9|0|0|0|1|0|0|0|0|0
OPTICAL|g|3|1|4|0|0|0|0|1|0|0|0|0|0
OPTICAL PAIR|black
OPTICAL|g|3|1|4|0|0|0|0|1|0|0|0|0|0
OPTICAL|g|3|1|4|0|0|0|0|1|0|0|0|0|0
STAGE LIST COUNT|2
STAGE|XYZ|0|0|0|AIM|0|0|1|ZROT|0|VIRTUAL|0|MULTIHIT|1|ELEMENTS|1|TRACETHROUGH|0
dish
1|0|0|0|0|0|1|0|c|1|0|0|0|0|0|0|0|p|0.25|0.25|0|0|0|0|0|0||mirror|2|
STAGE|XYZ|0|0|2|AIM|0|0|0|ZROT|0|VIRTUAL|0|MULTIHIT|1|ELEMENTS|1|TRACETHROUGH|0
receiver
1|0|0|0|0|0|1|0|r|0.02|0.02|0|0|0|0|0|0|f|0|0|0|0|0|0|0|0||black|2|
"""
POWER_W = 900 * np.pi / 4


def project(folder, *changes):
    text = PROJECT
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "scene.stinput").write_text(text.replace("|", "\t"))
    return folder / "scene.stinput"


def traced(scene, **options):
    return jobs.trace(scene, rays=100_000, **options)


def rows(values):
    return "".join(" ".join(map(str, row)) + "\n" for row in values)


GRID = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 101)] * 2), axis=-1).reshape(-1, 2)
SCATTER = np.random.default_rng(0).uniform(-0.5, 0.5, (400, 2))
SURFACE_FILES = {
    "grid.fed": f"title\n{len(GRID)}\n" + rows((x, y, (x * x + y * y) / 8) for x, y in GRID),
    "scattered.FED": f"title\n{len(SCATTER)}\n" + rows((x, y, (x * x + y * y) / 8) for x, y in SCATTER),
    "slopes.sht": f"title\n0 0 0\n0 2 {len(GRID)}\n0 0\n0\n0\n0\n0.125\n0\n0.125\n"
    + rows((*xy, *np.arctan(xy / 4), 0) for xy in GRID),
    "terms.mon": "2\n0\n0\n0\n0.125\n0\n0.125\n",
    "radial.ply": "2\n0\n0\n0.125\n",
    "spline.csi": "3\n0 0\n0.25 0.0078125\n0.5 0.03125\n0 0.125\n",
}


@pytest.mark.parametrize("name", SURFACE_FILES)
def test_each_surface_file_gives_the_paraboloid_and_is_written_back(name, tmp_path):
    (tmp_path / name).write_text(SURFACE_FILES[name])
    path = project(tmp_path, "||mirror", f"|C:\\Users\\old\\{name}|mirror")
    flux = traced(path)
    assert flux.power_w == pytest.approx(POWER_W, rel=1e-3)
    assert flux.rms_width_uv_m.max() < (2e-3 if name.endswith(".sht") else 1e-5)
    assert traced(jobs.write_stinput(path, tmp_path / "again" / "copy.stinput")).power_w == flux.power_w


def test_a_mon_file_lists_y_before_x(tmp_path):
    (tmp_path / "tilt.mon").write_text("1\n0\n0.01\n0\n")
    flux = traced(project(tmp_path, "||mirror", "|tilt.mon|mirror", "r|0.02|0.02", "r|5|5"))
    assert flux.centroid_m == pytest.approx([0, -0.04, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.fed", "title\n9\n0 0 0\n1 0 0\n", "a.fed: line 5: the file ends"),
        ("a.fed", "title\n9\n0 0 0\n1 zero 0\n", "a.fed: line 4: a point should be a number"),
        ("a.fed", "title\n7\n" + rows((i / 99, i * i / 999, 0) for i in range(7)), "a.fed: the points cover"),
        ("a.mon", "1\n0\n0\n0\n0.5\n", "a.mon: line 5: there is more here"),
        ("a.csi", "3\n0 0\n0.5 0\n0.2 0\n0 0\n", "a.csi: line 4: the radii must rise"),
        ("a.sht", "title\n0 0 0\n0 2\n", "a.sht: line 3"),
        ("a.stl", "solid", "must end in one of"),
    ],
)
def test_a_malformed_surface_file_is_named_with_its_line(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_project(project(tmp_path, "||mirror", f"|{name}|mirror"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("SHAPE|p", "SHAPE|x", "line 2: unknown sun shape"),
        ("0|0|100", "0|0|0", "line 3: the sun's direction is zero"),
        ("|0.9|", "|0,9|", "line 7: the reflectivity should be a number"),
        ("|0.9|", "|90|", "line 7: the reflectivity is 90"),
        ("LIST COUNT|2", "LIST COUNT|3", "line 12: expected OPTICAL PAIR"),
        ("ELEMENTS|1", "ELEMENTS|2", "line 16: an element needs 29"),
        ("|c|1|", "|z|1|", "line 15: unknown aperture 'z'"),
        ("|c|1|", "|c|-1|", "line 15: aperture 'c' has no area"),
        ("|mirror|", "|glass|", "line 15: no optical pair is named 'glass'"),
        ("||mirror", "|gone.fed|mirror", "line 15: the surface file 'gone.fed' is not there"),
        ("dish\n1|", "dish\n0|", "line 13: this stage has no enabled element"),
        ("black|2|\n", "black|2|\nleft over\n", "line 19: there is more here"),
    ],
)
def test_a_malformed_project_is_named_with_its_line(old, new, words, cli, tmp_path):
    status, message = cli("trace", project(tmp_path, old, new), "-o", tmp_path / "out")
    assert status == 2 and f"scene.stinput: {words}" in message and len(message.splitlines()) == 1


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, 10**6), st.sampled_from(["", "-1", "0", "1", "1e9", "1e-9", "nan", "d", "t", "l", "o", "\n", "é"])
)
def test_no_changed_field_crashes_or_hangs(tmp_path, place, value):
    fields = PROJECT.split("|")
    fields[place % len(fields)] = value
    (tmp_path / "scene.stinput").write_text("\t".join(fields), encoding="utf-8")
    with suppress(InputError):
        assert 0 <= jobs.trace(tmp_path / "scene.stinput", rays=1000, threads=1).power_w < np.inf


def test_aim_and_z_rotation_follow_soltraces_rule():
    assert (
        pytest.approx(np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]))
        == frames_from_aims(np.array([0.0, 1, 0]), np.zeros(())).T
    )
    assert frames_from_aims(np.array([0.0, 0, -1]), np.zeros(()))[:, 0] == pytest.approx([-1, 0, 0])
    assert frames_from_aims(np.array([0.0, 0, 1]), np.array(90.0))[:, 0] == pytest.approx([0, -1, 0])
    direction = unit([0.3, -0.5, 0.4])
    assert z_rotation_deg(direction, frames_from_aims(direction, np.array(-37.0))[:, 0]) == pytest.approx(-37)


def test_latitude_day_and_hour_mean_x_west_y_up_z_north(tmp_path):
    sun = read_project(project(tmp_path, "USELDH|0|LDH|0|0|0", "USELDH|1|LDH|45|81.69|9")).sun
    assert sun.direction == pytest.approx([-0.7071, 0.5, -0.5], abs=1e-3)


def test_an_angle_table_is_stepped_and_the_settings_line_is_obeyed(tmp_path):
    table = "0.9|0|0|0|1|0|0|0|0|0", "0.9|0|50|0|1|0|0|0|0|0|1|2|0|7\n0 0.8\n1000 0.4"
    settings_line = "black|2|\n", "black|2|\nTRACE|NRAY|9|NSUN|99|CPU|2|SEED|1|SUNSHAPE|0|ERRORS|0|PTFOCUS|1\n"
    flux = traced(project(tmp_path, *table, *settings_line, "HALFWIDTH|0", "HALFWIDTH|50"))
    assert flux.power_w == pytest.approx(600 * np.pi / 4, rel=1e-3)
    said = ("sun's shape off", "optical errors off", "point-focus", "narrower than the finest cells")
    assert all(words in warning for words, warning in zip(said, flux.warnings, strict=True))


def test_hits_above_soltraces_wrong_rim_height_are_kept(tmp_path):
    path = project(tmp_path, "c|1|0", "r|1|1", "0.25|0.25", "0.02|0.1", "r|0.02|0.02", "r|5|5")
    assert traced(path).power_w == pytest.approx(900, rel=1e-4)
    written = jobs.write_stinput(path, tmp_path / "safe.stinput")
    assert "\tp\t0.1\t0.02\t" in written.read_text()
    assert traced(written).rms_width_uv_m == pytest.approx(traced(path).rms_width_uv_m, rel=2e-3)


def test_a_projects_number_can_be_swept(tmp_path):
    assert jobs.sweep(project(tmp_path), "7.6", [0.45, 0.9], rays=100_000)["power_w"] == pytest.approx(
        [POWER_W / 2, POWER_W], rel=1e-3
    )


@pytest.mark.parametrize(
    "name", ["heliostat", "parabolic_trough", "circular_trough", "dish", "defrac_secondary", "lens"]
)
def test_a_written_project_traces_as_its_scene(name, tmp_path):
    own, written = (
        traced(SCENES / f"{name}.toml"),
        traced(jobs.write_stinput(SCENES / f"{name}.toml", tmp_path / "a.stinput")),
    )
    assert written.power_w == pytest.approx(own.power_w, rel=4e-3)
    assert written.rms_width_uv_m == pytest.approx(own.rms_width_uv_m, rel=0.02)


def test_a_measured_heliostat_is_written_with_fed_files(sample_file, tmp_path):
    scene = tomllib.loads((SCENES / "heliostat.toml").read_text(encoding="utf-8"))
    scene["collector"] = {"kind": "heliostat", "measurement": str(sample_file), "spfs": 48}
    written = traced(jobs.write_stinput(scene, tmp_path / "a b.stinput"))
    assert len(list(tmp_path.glob("a_b_*.fed"))) == 15
    assert written.rms_width_uv_m == pytest.approx(traced(scene).rms_width_uv_m, rel=4e-3)


@pytest.mark.parametrize(("name", "words"), [("cpc_3d", "no CPC surface"), ("field", "only casts a shadow")])
def test_what_soltrace_cannot_hold_is_refused_by_name(name, words, cli, tmp_path):
    status, message = cli("stinput", SCENES / f"{name}.toml", "-o", tmp_path / "a.stinput")
    assert status == 2 and words in message and not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "dish",
            "focal_length_m",
            "focal_lenght_m",
            "line 13, [collector] focal_lenght_m: unknown key; did you mean `focal_length_m`?",
        ),
        ("dish", '"dish"', '"bowl"', "line 11, [collector] kind: should be one of"),
        ("dish", "0.96", "96", "line 8, [mirror] reflectivity: should be less than or equal to 1"),
        ("dish", '"disc"', '"flat"', "line 15, [receiver]: a flat receiver is sized by `size_m`"),
        ("dish", "[sun]", "[sun]\nday = 10", "line 4, [sun]: a time or a day also needs a [site]"),
        ("cpc_3d", "acceptance_deg = 20", "", "line 7, [collector]: give exactly two"),
        ("lens", "radius_m = -0.26", "radius = 1", "line 14, [[stages]] 1, elements 1, surface.radius: unknown key"),
        ("lens", "[optics.glass]", "[optics.crown]", "line 11, [[stages]] 1, elements 1: there is no [optics.glass]"),
        ("lens", "refracts = true", "refract = true", "line 5, [optics] glass.refract: unknown key"),
    ],
)
def test_a_malformed_scene_is_named_with_its_line(name, old, new, words, cli, tmp_path):
    edit(path := shutil.copyfile(SCENES / f"{name}.toml", tmp_path / "scene.toml"), old, new)
    status, message = cli("trace", path, "-o", tmp_path / "out")
    assert status == 2 and f"scene.toml: {words}" in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("PTSRC|0", "PTSRC|1", "its point source"),
        ("|p|0.25|0.25|0|0", "|g|0.25|0.25|0|1e-4", "it ignores aspheric terms"),
        ("|p|0.25|0.25", "|p|0.2|0.25", "above a rim height"),
        ("|p|0.25|0.25", "|p|-0.01|-0.01", "a convex mirror"),
    ],
)
def test_a_project_on_which_soltrace_answers_differently_says_so(tmp_path, old, new, words):
    differing = [
        each for each in traced(project(tmp_path, old, new)).warnings if "SolTrace answers differently" in each
    ]
    assert len(differing) == 1 and words in differing[0]
    assert not any("SolTrace" in each for each in traced(project(tmp_path)).warnings)


def test_a_steep_polynomial_wall_is_such_a_case(tmp_path):
    path = jobs.write_stinput(secondaries.field_with_cpc("polynomial", tmp_path), tmp_path / "cpc.stinput")
    assert any("element 2.1: it loses some hits" in each for each in traced(path).warnings)
