"""Receivers, peaks and doubts: the reference cases with their right values, and closed forms of the same kinds."""

import json
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_columns

from heliofringe import InputError, jobs

SUN_RAD, DOWN = 4.65e-3, [0, 0, -1]


@pytest.fixture
def faults(data):
    return data / "faults" / "tracer"


def disc(diameter_m, inner_diameter_m=0):
    return {"kind": "circle", "diameter_m": diameter_m, "inner_diameter_m": inner_diameter_m}


def dish(focal_m, *receiver):
    """Two metres across, with a reflectivity of 0.9."""
    surface = {"kind": "parabolic", "focal_x_m": focal_m, "focal_y_m": focal_m}
    mirror = {"aperture": disc(2), "surface": surface, "optics": "mirror"}
    return {"optics": {"mirror": {"reflectivity": 0.9}}, "stages": [{"elements": [mirror]}, {"elements": [*receiver]}]}


def plate(height_m, side_m, **keys):
    return {
        "origin_m": [0, 0, height_m],
        "normal": DOWN,
        "aperture": {"kind": "rectangle", "size_m": [side_m] * 2},
    } | keys


def says(flux, words):
    return any(words in warning for warning in flux.warnings)


@pytest.mark.parametrize(
    ("name", "powers_w"),
    [("shield_taken_for_receiver", [15, 2811]), ("mirror_counted", [5791]), ("empty_stage", [2827])],
)
def test_the_lit_side_decides_what_receives(faults, name, powers_w):
    flux = jobs.trace(faults / f"{name}.stinput", rays=2_000_000)
    assert sorted(each.power_w for each in flux.elements) == pytest.approx(powers_w, abs=2)
    assert flux.power_w == pytest.approx(sum(powers_w), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "peak_kw_m2"),
    [
        ("coarse_map", 10_309),
        ("noisy_peak", 88.8),
        ("cylinder_with_cap", 86),
        ("tube_in_two", 51.5),
        ("cavity_order_a", 44),
        ("cavity_order_b", 44),
    ],
)
def test_the_peak_is_on_each_elements_own_surface(faults, name, peak_kw_m2):
    flux = jobs.trace(faults / f"{name}.stinput")
    assert flux.peak_w_m2 == pytest.approx(1e3 * peak_kw_m2, rel=0.04)  # SolTrace's own are good to 3 %
    assert 0 < flux.peak_stderr_w_m2 < 0.03 * flux.peak_w_m2
    if name == "coarse_map":
        assert flux.width_for(0.95) == pytest.approx(0.0187, rel=0.02)


def test_the_order_of_a_cavitys_elements_changes_nothing(faults):
    first, second = (jobs.trace(faults / f"cavity_order_{order}.stinput") for order in "ab")
    assert first.flux_w_m2 == pytest.approx(second.flux_w_m2, abs=2e-3 * first.peak_w_m2)
    assert sorted(each.peak_w_m2 / 1e3 for each in first.elements) == pytest.approx([33, 44, 44, 44, 44], rel=0.05)


def test_the_users_own_cells_and_rays_get_a_warning_and_no_lucky_peak(faults):
    noisy = jobs.trace(faults / "noisy_peak.stinput", rays=100_000, cells=0.0005)
    assert noisy.peak_w_m2 == pytest.approx(88.8e3, rel=0.05) and says(noisy, "hold too few rays")
    coarse = jobs.trace(faults / "coarse_map.stinput", rays=2_000_000, cells=0.1)
    assert coarse.peak_w_m2 == pytest.approx(10_309e3, rel=0.03) and says(coarse, "too coarse for the spot")
    assert says(jobs.trace(faults / "cylinder_with_cap.stinput", rays=1000), "Too few rays")


@settings(max_examples=10)
@given(st.floats(0.9, 20), st.floats(1.5, 300), st.integers(0, 1000))
def test_a_dishs_peak_is_the_closed_form_on_a_plate_of_any_size(focal_m, spots_across, seed):
    flux = jobs.trace(dish(focal_m, plate(focal_m, 2 * SUN_RAD * focal_m * spots_across)), rays=2_000_000, seed=seed)
    true_w_m2 = 900 * np.sin(2 * np.arctan(0.5 / focal_m)) ** 2 / np.sin(SUN_RAD) ** 2
    assert flux.peak_w_m2 == pytest.approx(true_w_m2, rel=0.02)


def test_the_peaks_and_the_widths_standard_errors_cover_their_errors():
    sigma_m = 100 * 2.5e-3
    tables = dish(100, plate(100, 3)) | {"sun": {"shape": "gaussian", "width_mrad": 2.5}}
    runs = [jobs.trace(tables, rays=30_000, seed=seed) for seed in range(30)]
    peaks = [(run.peak_w_m2 - 450 / sigma_m**2) / run.peak_stderr_w_m2 for run in runs]
    widths = [(run.width_for(0.95) - 2 * sigma_m * np.sqrt(2 * np.log(20))) / run.width_stderr(0.95) for run in runs]
    for errors in (peaks, widths):
        assert abs(np.mean(errors)) < 1 and np.sqrt(np.mean(np.square(errors))) < 1.4


def test_a_tube_in_the_sun_takes_the_irradiance_at_most():
    tube = {"surface": {"kind": "cylinder", "radius_m": 0.2, "length_m": 1}}
    flux = jobs.trace({"stages": [{"elements": [tube, tube | {"origin_m": [0, 1, 0]}]}]})
    assert [(each.power_w, each.peak_w_m2) for each in flux.elements] == [pytest.approx((400, 1000), rel=0.02)] * 2


def test_a_grey_receiver_absorbs_its_share_of_what_is_incident():
    flux = jobs.trace(dish(2, plate(2, 0.1)), rays=200_000, absorptivity=0.8)
    assert (flux.incident_w, flux.power_w, flux.losses_w.reflection) == pytest.approx(
        900 * np.pi * np.array([1, 0.8, 0.2]), rel=1e-3
    )
    assert flux.flux_w_m2.sum() * flux.cell_m.prod() == pytest.approx(flux.incident_w)


def test_the_user_names_the_receiver_and_the_files_say_which_was_taken(faults, cli, tmp_path):
    project = faults / "shield_taken_for_receiver.stinput"
    strongest = max(jobs.trace(project, rays=100_000).elements, key=lambda each: each.power_w).label
    options = "--receiver", strongest, "--absorptivity", 0.5, "--rays", 2_000_000
    assert cli("trace", project, *options, "-o", tmp_path) == (0, "")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [each["element"] for each in summary["receiver_elements"]] == [strongest]
    assert (summary["incident_w"], summary["power_w"]) == pytest.approx((2811, 1405.5), rel=2e-3)
    with pytest.raises(InputError, match="no element is called 'boiler'; the last stage has"):
        jobs.trace(project, receiver="boiler")


def test_each_elements_map_is_written_with_its_places(faults, tmp_path):
    flux = jobs.trace(faults / "cylinder_with_cap.stinput", tmp_path, rays=1_000_000)
    cells = read_columns(tmp_path / "flux_elements.csv")
    for each in flux.elements:
        own = cells["element"] == int(each.label.split(".")[1])
        assert cells["flux_w_m2"][own] @ cells["area_m2"][own] == pytest.approx(each.incident_w, rel=1e-3)


def test_a_receiver_lit_from_behind_is_refused(faults):
    with pytest.raises(InputError, match="lit from behind"):
        jobs.trace(faults / "back_of_receiver.toml")
    assert says(jobs.trace(dish(2, plate(2, 0.1, normal=[0, 0, 1])), rays=10**6), "reaches the back of receiver")


def test_heliostats_aim_at_a_tubes_wall(faults):
    assert jobs.trace(faults / "hollow_tube.toml", rays=10**6).power_w == pytest.approx(116_300, abs=300)


def test_idle_keys_millimetres_and_a_misspelt_outline_are_named(faults):
    assert says(jobs.trace(faults / "idle_focal_length.toml", rays=10**5), "facet_focal_length_m")
    flux = jobs.trace(faults / "millimetres.toml", rays=10**5)
    assert says(flux, "Check the units")
    with pytest.raises(InputError, match="outline"):
        flux.intercept(1.0, "cirlce")


def test_a_small_gauge_is_traced(faults):
    flux = jobs.trace(faults / "tiny_receiver_refused.stinput", rays=400_000_000)
    assert flux.power_w == pytest.approx(7.29, abs=3 * flux.power_stderr_w) and flux.power_stderr_w < 0.6
    assert flux.peak_w_m2 == pytest.approx(102.8e3, abs=3 * flux.peak_stderr_w_m2)


def test_a_low_buie_sun_loses_no_light(faults):
    tables = tomllib.loads((faults / "buie_low_sun.toml").read_text(encoding="utf-8"))
    runs = [jobs.trace(tables, rays=rays, seed=1) for rays in (500_000, 8_000_000)]
    assert runs[0].power_w == pytest.approx(runs[1].power_w, abs=4 * runs[0].power_stderr_w)


def test_a_point_source_falls_off_as_the_cube_of_the_cosine():
    sun = {"position_m": [0, 0, 2], "power_w": 400 * np.pi, "width_mrad": 0}
    flux = jobs.trace({"sun": sun, "stages": [{"elements": [{"aperture": disc(4)}]}]})
    assert flux.power_w == pytest.approx(200 * np.pi * (1 - np.sqrt(0.5)), rel=1e-3)
    assert flux.peak_w_m2 == pytest.approx(25, rel=0.02)


def test_aspheric_terms_turn_a_sphere_into_a_paraboloid():
    tables = dish(2, plate(2, 0.1)) | {"sun": {"width_mrad": 0}}
    widths = []
    for terms in ([], [0, -1 / (8 * 4**3), -1 / (16 * 4**5), -5 / (128 * 4**7)]):
        tables["stages"][0]["elements"][0]["surface"] = {"kind": "conic", "radius_m": 4, "aspheric_terms": terms}
        widths.append(jobs.trace(tables, rays=100_000).rms_width_uv_m[0])
    assert widths[0] > 0.01 and widths[1] < 1e-4


@pytest.mark.parametrize(("arc_deg", "width_m"), [(60, 0.2), (180, 0.4), (300, 0.4)])
def test_part_of_a_cylinder_catches_its_chord(arc_deg, width_m):
    part = {"surface": {"kind": "cylinder", "radius_m": 0.2, "length_m": 3, "arc_deg": arc_deg}}
    flux = jobs.trace({"sun": {"width_mrad": 0}, "stages": [{"elements": [part]}]}, rays=500_000)
    assert flux.power_w == pytest.approx(3000 * width_m, rel=2e-3)


@pytest.mark.parametrize("shape", [(200, 200), (3, 2000), (2000, 3)])
def test_a_perfect_focus_shows_no_pattern_beyond_the_noise_of_counting(shape):
    flux = jobs.trace(dish(2, plate(2, 0.008)), rays=4_000_000, cells=shape)
    counts = flux.flux_w_m2 * flux.cell_m.prod() / flux.brightest.ray_w
    assert counts.var() < 1.1 * counts.mean()
