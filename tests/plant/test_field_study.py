import csv
import json
from dataclasses import asdict, replace
from datetime import datetime

import numpy as np
import pytest
from export.designs import AREAS_M2
from export.known import known_mixed
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import SAMPLE

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.formats.heliostats.layout_csv import read_layout
from heliofringe.formats.results.measurement_h5 import read_measurement, write_measurement
from heliofringe.geometry.frames import direction_from_deg, unit
from heliofringe.geometry.heliostat import OffAxis, off_axis_normals
from heliofringe.geometry.sun import sun_direction
from heliofringe.tracing.fields import Boxes, Crowd

ZENITH, LOW_SUN = (0, 0, 1), tuple(direction_from_deg(130, 14).tolist())


def study(path, sun=ZENITH, rays=100_000, **options):
    settings = FluxSettings(rays=rays, cell_m=0.2, **options.pop("settings", {}))
    return jobs.study_field(path, sun_direction=sun, settings=settings, **{"slope_scales": []} | options)


@pytest.fixture
def crowded(measured, layout):
    """Close rows on a slope, of three kinds of heliostat."""
    files = [
        measured("a.h5", seed=1, canting=2e-3, slope=1e-3),
        measured("b.h5", seed=2, canting=2e-3, slope=2e-3, facet_focal=50.0, missing=(2,)),
        measured("c.h5", seed=3, slope=1e-3, side=2),
    ]
    places = [(4.5 * (n % 5) - 9 + n // 5 % 2, 45 + 4.5 * (n // 5), -14 + 0.2 * (n % 5)) for n in range(20)]
    return layout("borrow,aim_u_m", *((*place, files[n % 3], n % 2) for n, place in enumerate(places)))


def test_shading_and_blocking_of_two_flat_mirrors_have_their_closed_form(measured, layout):
    # The light comes from and leaves towards one far point, so the mirrors are parallel and square to it.
    flat, towards = measured("flat.h5", side=1, focal=None), direction_from_deg(180, 30)
    up = np.cross([1.0, 0, 0], -towards) * -np.sign(towards[1])
    back = -4000 * towards
    path = layout("measurement", (*back, flat), (*back + 5 * towards + [1, 0, 0] + 1.5 * up, flat))
    columns = study(path, towards, receiver_size_m=(100, 100), settings={"sun_width_mrad": 0.1}).heliostats
    assert columns["shading_w"] == pytest.approx([1000 * 2 * 1.5, 0], abs=5)
    assert columns["sunlight_w"] == pytest.approx([9000, 9000])

    # Under a sun at the zenith they lean back by 30°, and their beams are 3 cos 30° high.
    columns = study(path, receiver_size_m=(100, 100), settings={"sun_width_mrad": 0.1}).heliostats
    assert columns["shading_w"] == pytest.approx([0, 0])
    assert columns["blocking_w"] == pytest.approx([1000 * 2 * (3 * np.cos(np.pi / 6) - 1.5), 0], abs=8)


def test_patches_give_what_the_whole_scene_gives(crowded):
    patches = study(crowded, LOW_SUN, 2_000_000, attenuation_per_km=0.5, tower_width_m=10).flux
    whole = jobs.trace(
        {
            "attenuation_per_km": 0.5,
            "sun": {"direction": list(LOW_SUN)},
            "collector": {"kind": "field", "layout": str(crowded)},
            "receiver": {"kind": "flat", "centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [10, 10]},
        },
        rays=2_000_000,
    )
    assert min(whole.losses_w.shading, whole.losses_w.blocking) > 0.1 * whole.power_w
    assert patches.power_w == pytest.approx(whole.power_w, rel=5e-4)
    assert asdict(patches.losses_w) == pytest.approx(asdict(whole.losses_w), abs=5e-4 * whole.power_w)
    assert patches.centroid_uv_m == pytest.approx(whole.centroid_uv_m, abs=1e-3)
    assert patches.rms_width_uv_m == pytest.approx(whole.rms_width_uv_m, rel=2e-3)
    assert "not seen" in patches.warnings[0] and "not seen" in whole.warnings[0]


def test_unlike_facets_shade_and_block_by_their_outlines(layout, tmp_path):
    record = {"capture": "=north", "taken": "2026-05-02T23:41:00+02:00"}
    write_measurement(tmp_path / "m.h5", replace(known_mixed(12), provenance={"record": record}))
    path = layout("borrow,group", *((1.2 * (n % 2), 45 + 3 * n, 12, "m.h5", n) for n in range(4)))
    flat = {"centre_m": [0, 0, 20], "normal": [0, 1, 0], "size_m": [10, 10]}
    patches = study(path, LOW_SUN, 400_000, **{f"receiver_{key}": value for key, value in flat.items()})
    scene = {"sun": {"direction": list(LOW_SUN)}, "collector": {"kind": "field", "layout": str(path)}}
    whole = jobs.trace(scene | {"receiver": {"kind": "flat", "shadow": False, **flat}}, rays=400_000)
    assert patches.heliostats["sunlight_w"] == pytest.approx(np.full(4, 1000 * sum(AREAS_M2)), rel=2e-3)
    assert min(whole.losses_w.shading, whole.losses_w.blocking) > 0.03 * whole.power_w
    assert asdict(patches.flux.losses_w) == pytest.approx(asdict(whole.losses_w), abs=3e-3 * whole.power_w)
    assert [patches.heliostats[key][3] for key in record] == list(record.values())


def test_a_borrower_is_canted_by_its_lenders_off_axis_rule(measured, layout, tmp_path):
    lender, time = read_measurement(tmp_path / measured("a.h5", facet_focal=50.0)), "2026-06-21T08:00-07:00"
    rule = OffAxis(datetime.fromisoformat(time), np.zeros(3))
    sun = sun_direction(lender.site, rule.time)

    def canted_at(centre):
        normals = off_axis_normals(lender.heliostat, centre, sun, rule.aim_m)
        facets = tuple(replace(facet, normal=n) for facet, n in zip(lender.heliostat.facets, normals, strict=True))
        design = replace(lender.heliostat, facets=facets, focal_length_m=None, off_axis=rule)
        return replace(lender, heliostat=design, canting_normals=normals, centre_m=centre)

    place, point = np.array([30.0, 30.0, -30.0]), FluxSettings(rays=50_000, sun_width_mrad=0.01, cell_m=0.2)
    field = jobs.study_field(
        layout("id", (*place, 1)), time=time, borrow=canted_at(lender.centre_m), slope_scales=[], settings=point
    )
    own = jobs.flux(canted_at(place), time=time, settings=point)
    assert field.flux.rms_width_uv_m == pytest.approx(own.rms_width_uv_m, rel=0.01)
    spherical = jobs.study_field(layout("id", (*place, 1)), time=time, borrow=lender, slope_scales=[], settings=point)
    assert np.hypot(*spherical.flux.rms_width_uv_m) > 2 * np.hypot(*own.rms_width_uv_m)


def test_a_scene_builds_the_rows_without_a_measurement_to_its_design(measured, layout):
    def power(path, **keys):
        receiver = {"kind": "disc", "centre_m": [0, 0, 0], "normal": [0, 1, 0], "diameter_m": 1.5}
        collector = {"kind": "field", "layout": str(path), **keys}
        return jobs.trace({"collector": collector, "receiver": receiver}, rays=400_000).power_w

    design = {"rows": 3, "columns": 3, "facet_size_m": [1, 1], "focal_length_m": "range"}
    path = layout("borrow", (0, 80, -30, measured("a.h5")), (9, 60, -30, ""))
    assert power(path, **design) == pytest.approx(power(path, borrow=str(path.with_name("a.h5"))), rel=2e-3)
    with pytest.raises(InputError, match="no effect"):
        power(path, borrow=str(path.with_name("a.h5")), **design)
    with pytest.raises(InputError, match=r"layout\.csv: heliostat 1: stands over 10 km"):
        power(layout("id", (0, 80_000, -30_000)), **design)


def test_heliostats_and_groups_add_up_whatever_the_threads(crowded):
    one, three = (study(crowded, LOW_SUN, threads=threads) for threads in (1, 3))
    assert np.array_equal(one.flux.flux_w_m2, three.flux.flux_w_m2)
    assert one.heliostats["power_w"].sum() == pytest.approx(one.flux.power_w, rel=1e-6)
    assert one.groups["near"].flux_w_m2 + one.groups["far"].flux_w_m2 == pytest.approx(one.flux.flux_w_m2)
    near = one.heliostats["group"] == "near"
    assert near.sum() == 10 and one.heliostats["range_m"][near].max() < one.heliostats["range_m"][~near].min()


def test_the_tower_shades_what_stands_in_its_shadow(measured, layout):
    path = layout("borrow", (0, 40, -30, measured("a.h5")), (20, 40, -30, "a.h5"))
    columns = study(path, unit([0, -40, 15]), tower_width_m=6).heliostats
    assert columns["power_w"][0] == 0 and columns["shading_w"][1] < 0.01 * columns["power_w"][1]


@pytest.mark.parametrize("designed", [True, False])
def test_a_borrowed_measurement_is_canted_for_the_range_and_an_own_one_is_not(designed, measured, layout):
    # Canted for 50 m, traced on axis at 100 m under a point sun. Focused, the nine 1 m beams fall on one another;
    # left as they are, they cross halfway and spread as wide as the mirror again.
    name, point = measured("a.h5", designed=designed), {"sun_width_mrad": 0.01}
    for column, side in (("borrow", 1), ("measurement", 3)):
        flux = study(layout(column, (0, 80, -60, name)), (0, -0.8, 0.6), settings=point).flux
        assert flux.rms_width_uv_m[0] == pytest.approx(side / np.sqrt(12), rel=2e-3)
        assert any("50.0 m from where it was measured" in text for text in flux.warnings) == (column == "measurement")


def test_borrowed_errors_are_kept_and_scale(measured, layout):
    path = layout("borrow", (0, 80, -60, measured("a.h5", canting=2e-3)))
    spread = [
        study(path, (0, -0.8, 0.6), canting_scale=scale, settings={"sun_width_mrad": 0.01}).flux.rms_width_uv_m[0] ** 2
        for scale in (0, 1, 2)
    ]
    assert spread[0] == pytest.approx(1 / 12, rel=4e-3)
    assert spread[1] > 1.5 * spread[0]
    assert spread[2] - spread[0] == pytest.approx(4 * (spread[1] - spread[0]), rel=0.01)


def test_the_published_trends_of_eighty_heliostats(rendered):
    result = jobs.study_field(
        SAMPLE / "field" / "layout.csv",
        time="2026-06-21T12:26-07:00",
        borrow=rendered("f0_single") / "measurement.h5",
        canting_scale=0,
        settings=FluxSettings(rays=2_000_000, cell_m=0.15, spfs=48),
    )
    peaks = [flux.peak_w_m2 for flux in result.by_slope_scale.values()]
    assert peaks == sorted(peaks, reverse=True)
    assert peaks[0] == pytest.approx(960e3, rel=0.1)
    assert result.peak_shares["near"] == pytest.approx(0.68, abs=0.08)


def test_the_command_writes_tables_and_a_page_with_names_as_text(measured, layout, cli, tmp_path):
    path = layout("id,group", (0, 40, -30, "=1+1", "<b>$^$"), (9, 40, -30, "../x", ""))
    out, lender = tmp_path / "out", tmp_path / measured("a.h5", slope=1e-3)
    options = ["--borrow", lender, "--sun-direction", *ZENITH, "--rays", 50_000, "--cell-m", 0.5, "-o", out]
    assert cli("study", "field", path, *options) == (0, "")
    page, summary = (out / "report.html").read_text("utf-8"), json.loads((out / "summary.json").read_text())
    assert "&lt;b&gt;$^$" in page and "<b>$" not in page and "simulated data" in page
    assert [row["group"] for row in summary["groups"]] == ["<b>$^$", "others"]
    assert [row["slope_scale"] for row in summary["slope_scales"]] == [0, 0.5, 1, 2]
    with (out / "contributions.csv").open() as file:
        assert [row["id"] for row in csv.DictReader(file)] == ["'=1+1", "../x"]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ((9000, 40000, -30000, "B", "a.h5"), {}, "heliostat B: stands over 10 km"),
        ((9, -40, -30, "B", "a.h5"), {}, "heliostat B: stands behind"),
        ((0.5, 40, -30, "B", "a.h5"), {}, "heliostat A: stands 0.5 m from heliostat B"),
        ((9, 40, -30, "A", "a.h5"), {}, "line 3, column id: 'A' is also the id in line 2"),
        ((9, 40, -30, "Total", "a.h5"), {}, "line 3, column id: 'Total' looks like a row of sums"),
        ((9, 40, -30, "B", "b.h5"), {}, "line 3, column borrow: there is no file"),
        ((9, 40, -30, "B", "layout.csv"), {}, "not an HDF5 file"),
        ((9, 40, -30, "B", ""), {}, "heliostat B: has no `measurement`"),
        ((9, 40, -30, "B", "a.h5", 7), {}, "heliostat B: is aimed beyond"),
        ((), {"slope_scales": [np.nan]}, "slope scale"),
        ((), {"receiver_size_m": (7900, 6700)}, "receiver size_m: .* in metres"),
        ((), {"receiver_normal": (0, 0, 0)}, "receiver normal"),
        ((), {"rays": 0}, "rays"),
        ((), {"sun": (0, 0, -1)}, "above the horizon"),
    ],
)
def test_bad_input_is_refused_by_name(row, options, message, measured, layout):
    with pytest.raises(InputError, match=message):
        study(layout("id,borrow,aim_u_m", (0, 40, -30, "A", measured("a.h5")), row), **options)


def test_a_layout_as_a_spreadsheet_saves_it(measured, tmp_path):
    (tmp_path / "sub").mkdir()
    text = "Campo norte\r\n\r\nUp (m);ID;North (m);East (m);Measurement\r\n-30;Ñ1;40,5;-1,25;..\\A.h5\r\n"
    (tmp_path / "sub" / "layout.csv").write_bytes(text.encode("cp1252"))
    name, read = measured("a.h5"), read_layout(tmp_path / "sub" / "layout.csv")
    assert (read.ids, read.centres_m.tolist()) == (["Ñ1"], [[-1.25, 40.5, -30]])
    assert read.sources[0].samefile(tmp_path / name)


@given(st.lists(st.text("01.,;-e/\\\"' \nx", max_size=6), min_size=3, max_size=7))
def test_any_layout_is_read_or_refused(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text(
        "east_m,north_m,up_m,id,measurement,borrow,aim_u_m\n1,2,3," + ",".join(cells[3:]) + "\n" + ",".join(cells)
    )
    try:
        assert np.isfinite(read_layout(path).centres_m).all()
    except InputError as error:
        assert error.file == path


@given(st.integers(0, 10**6))
def test_no_box_that_a_ray_meets_is_left_out(seed):
    random = np.random.default_rng(seed)
    frames = Rotation.from_quat(random.normal(size=(40, 4))).as_matrix()
    boxes = Boxes(random.uniform(0, [60, 60, 6], (40, 3)), frames, random.uniform(0.1, 3, (40, 3)))
    direction, spread = direction_from_deg(random.uniform(0, 360), random.uniform(-10, 60)), random.uniform(0, 0.2)
    found = Crowd(boxes, boxes, np.ones(40, int)).in_the_way(np.array([0]), direction[None], np.array([spread]))

    starts = boxes.centres[0] + random.choice([-1, 1], (200, 3)) * boxes.halves[0] @ frames[0].T
    rays = direction + np.sin(spread) * unit(random.normal(size=(200, 3)))
    local, heading = (starts - boxes.centres[:, None]) @ frames, rays @ frames
    ends = np.sort([(side * boxes.halves[:, None] - local) / heading for side in (-1, 1)], axis=0)
    met = np.flatnonzero((ends[0].max(axis=2).clip(0) < ends[1].min(axis=2)).any(axis=1))
    assert set(met) - {0} <= set(found) and len(found) < 30
