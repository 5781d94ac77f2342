import json
import tomllib
from dataclasses import asdict
from itertools import combinations

import numpy as np
import pytest
from support import SAMPLE, read_columns, rms

from heliofringe import InputError, design, jobs
from heliofringe.geometry.sun import solar_time_direction
from heliofringe.jobs.tracing.scenes import open_scene
from heliofringe.tracing.map_frame import map_frame
from heliofringe.tracing.tracer import trace

SCENES = SAMPLE / "scenes"


def tables_of(name):
    return tomllib.loads((SCENES / f"{name}.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(SCENES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_delivers_most_of_its_light(path):
    flux = jobs.trace(path, rays=50_000)
    losses = asdict(flux.losses_w)
    assert flux.power_w > 0.5 * (flux.power_w + sum(losses.values()) - losses["cosine"] - losses["shading"])
    assert flux.flux_w_m2.mean() * flux.size_m.prod() == pytest.approx(flux.power_w)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("dish", "dish"),
        ("parabolic_trough", "trough"),
        ("heliostat", "f0_ideal"),
        ("defrac", "defrac"),
        ("defrac_secondary",) * 2,
    ],
)
def test_ready_made_collectors_are_soltraces(name, reference, data):
    expected = json.loads((data / "soltrace" / "reference.json").read_text())["scenes"][reference]
    flux = jobs.trace(SCENES / f"{name}.toml", rays=400_000)
    assert flux.power_w == pytest.approx(expected["power_w"], rel=0.003)
    assert flux.rms_width_uv_m == pytest.approx(expected["rms_width_uv_m"], rel=0.01)


def test_the_published_cpc():
    cpc = design.cpc(acceptance=np.radians(10), focal_length=1)
    assert (cpc.entry_half_width, cpc.exit_half_width) == pytest.approx((4.906, 0.852), abs=1e-3)
    assert cpc.length == pytest.approx(32.66, abs=0.01)
    assert [design.concentration_limit(cpc.acceptance, dimensions=n) for n in (2, 3)] == pytest.approx(
        [5.7588, 33.1634], abs=1e-4
    )


@pytest.mark.parametrize("pair", list(combinations(design.Cpc.__annotations__, 2)))
def test_any_two_parameters_give_the_rest(pair):
    whole = asdict(design.cpc(acceptance=0.3, length=2))
    assert asdict(design.cpc(**{name: whole[name] for name in pair})) == pytest.approx(whole)


def test_an_impossible_cpc_is_refused():
    with pytest.raises(InputError, match="no CPC has"):
        design.cpc(exit_half_width=2, entry_half_width=1)


def test_the_profile_is_a_parabola_about_the_exits_far_edge(cli, tmp_path):
    assert cli("design", "cpc", "--acceptance-deg", 10, "--focal-length-m", 1, "-o", tmp_path / "wall.csv") == (0, "")
    r, z = read_columns(tmp_path / "wall.csv").values()
    across, angle = r + r[0], np.radians(10)
    assert np.hypot(across, z) - z * np.cos(angle) + across * np.sin(angle) == pytest.approx(2, abs=1e-6)
    assert (z[0], z[-1]) == pytest.approx((0, 32.66), abs=0.01)


def transmitted(angles_deg, **keys):
    scene = {"sun": {"width_mrad": 0}, "collector": {"kind": "cpc", "acceptance_deg": 10, "focal_length_m": 1, **keys}}
    entry = design.cpc(acceptance=np.radians(10), focal_length=1).half_width_at(keys.get("truncated_height_m", 32.659))
    area = 2 * entry * keys["trough_length_m"] if "trough_length_m" in keys else np.pi * entry**2
    turned = (open_scene(scene, {"collector.off_axis_deg": angle}).scene for angle in angles_deg)
    powers_w = [trace(each, map_frame(each), (1, 1), 200_000, 0).power_w for each in turned]
    return powers_w / (1000 * area * np.cos(np.radians(angles_deg)))


def test_the_2d_cpc_passes_all_inside_its_acceptance_and_nothing_outside():
    shares = transmitted([0, 5, 9.99, -9.99, 10.01, -10.01, 30], trough_length_m=2)
    assert shares[:4] == pytest.approx(1, abs=0.001)
    assert shares[4:].max() <= 0.001


def test_a_truncated_cpc_also_passes_some_light_from_outside():
    inside, outside = transmitted([9.9, 12], trough_length_m=2, truncated_height_m=12)
    assert inside == pytest.approx(1, abs=0.001) and 0.05 < outside < 0.3


def test_the_3d_cpc_conserves_etendue():
    # Its cut-off is not sharp, but what it loses inside the acceptance it gains outside.
    angles = np.arange(8.1, 11.6, 0.2)
    shares = transmitted(angles.tolist())
    etendue = np.sin(np.radians(8)) ** 2 + np.sum(shares * np.sin(np.radians(2 * angles))) * np.radians(0.2)
    assert etendue == pytest.approx(np.sin(np.radians(10)) ** 2, rel=0.003)
    assert 0.1 < shares[10] < 0.6


def test_the_secondary_is_sized_as_published():
    curvatures, rims = np.transpose([design.defrac_secondary(height) for height in (1.9, 1.5, 1.2, 0.93, 0.8)])
    assert 1 / curvatures == pytest.approx([-0.2111, -1.5, -4.8, 14.2157, 4.8], abs=1e-4)
    assert rims == pytest.approx([0.0572, 0.21, 0.3246, 0.4277, 0.4774], abs=1e-4)


def test_a_perfect_flat_secondary_reproduces_the_primarys_map():
    tables = tables_of("defrac")
    primary = jobs.trace(tables, rays=10**6, cells=0.002)
    tables["collector"] |= {"secondary_height_m": 1, "secondary_shadow": False, "secondary": {}}
    folded = jobs.trace(tables, rays=10**6, cells=0.002)
    assert folded.power_w == pytest.approx(primary.power_w, rel=1e-3)
    lit, ray_w_m2 = primary.flux_w_m2 > 0.01 * primary.peak_w_m2, primary.power_w / 10**6 / 0.002**2
    noise = np.sqrt(2 * primary.flux_w_m2[lit] * ray_w_m2)
    assert rms((np.fliplr(folded.flux_w_m2) - primary.flux_w_m2)[lit] / noise) < 1.3
    assert folded.rms_width_uv_m == pytest.approx(primary.rms_width_uv_m, rel=2e-3)
    assert primary.spot_radius(0.99) < 0.019


def test_the_sweep_finds_the_published_best_height(cli, tmp_path):
    options = ["--sweep", "collector.secondary_height_m=0.8,0.93,1.2", "--rays", 200_000, "--save-rays", 4]
    assert cli("trace", SCENES / "defrac_secondary.toml", *options, "-o", tmp_path) == (0, "")
    sweep = read_columns(tmp_path / "sweep.csv")
    assert sweep["peak_w_m2"].argmax() == sweep["spot_radius_m"].argmin() == sweep["mean_concentration"].argmax() == 1
    assert np.all(np.diff(sweep["power_w"]) > 0)
    assert read_columns(tmp_path / "rays.csv")["ray"].max() == 4
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert read_columns(tmp_path / "flux.csv")["flux_w_m2"].sum() * 1e-6 == pytest.approx(summary["power_w"], rel=1e-5)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 4


def test_the_smallest_tube_catches_all_and_a_thinner_one_does_not():
    diameter = design.smallest_tube_diameter(0.4469, 2 * np.arctan(0.75 / (2 * 0.4469)))
    changes = {"receiver.length_m": 3.1}
    powers = jobs.sweep(
        SCENES / "parabolic_trough.toml", "receiver.diameter_m", [diameter, 0.8 * diameter], changes=changes
    )["power_w"]
    assert powers[0] == pytest.approx(4500, rel=1e-4) and powers[1] < 4470


def test_flat_strips_and_rings_light_a_spot_of_their_own_width():
    strips, rings = tables_of("fresnel_trough"), tables_of("ring_dish")
    for tables in (strips, rings):
        tables["sun"], tables["receiver"]["shadow"] = {"width_mrad": 0}, False
    strips["collector"] |= {"strips": 3, "width_m": 0.03}
    rings["collector"]["edges_m"] = [0.01, 0.03]
    assert jobs.trace(strips, rays=10**5).rms_width_uv_m[0] == pytest.approx(0.01 / np.sqrt(12), rel=0.01)
    assert jobs.trace(rings, rays=10**5).rms_width_uv_m == pytest.approx([0.01 / np.sqrt(6)] * 2, rel=0.01)


def test_a_measured_heliostat_traces_in_a_scene_as_in_flux(sample_file):
    receiver = {"kind": "flat", "centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [6.5, 5.5]}
    scene = jobs.trace({"collector": {"kind": "heliostat", "measurement": str(sample_file)}, "receiver": receiver})
    flux = jobs.flux(sample_file, sun_direction=(0, 0, 1))
    assert rms(scene.flux_w_m2 - flux.flux_w_m2) < 0.002 * flux.peak_w_m2


def test_receiver_temperature_and_clear_sky():
    assert design.receiver_temperature(design.concentration_limit()) == pytest.approx(5762)
    assert design.receiver_temperature(design.concentration_limit() / 8, efficiency=0.5) == pytest.approx(2881)
    assert design.clear_sky_irradiance(90) == pytest.approx(957, abs=0.2)
    assert design.clear_sky_irradiance(30, 2000) == pytest.approx(
        1367 * 0.7 ** ((1.9943 * np.exp(-0.2368)) ** 0.678), rel=1e-3
    )


def test_the_morning_sun_is_in_the_east_and_the_noon_sun_in_the_south():
    assert solar_time_direction(45, 81.69, 6) == pytest.approx([1, 0, 0], abs=1e-3)
    assert solar_time_direction(45, 81.69, 12) == pytest.approx([0, -0.7071, 0.7071], abs=1e-3)


def test_a_level_plate_at_the_equinox_collects_its_closed_form_day():
    plate = [{"elements": [{"aperture": {"kind": "rectangle", "size_m": [1, 1]}}]}]
    sun = {"day": 81.69, "irradiance_w_m2": 1000, "width_mrad": 0}
    scene = {"site": {"latitude_deg": 60, "longitude_deg": 0}, "sun": sun, "stages": plate}
    day = jobs.series({**scene, "series": {"period": "day", "step_minutes": 20}}, rays=20_000)
    assert day["energy_kwh"].sum() == pytest.approx(0.5 * 24 / np.pi, rel=2e-3)


@pytest.mark.parametrize("latitude_deg", [29, 80])
def test_a_tracking_dish_sees_the_sun_for_half_the_year(latitude_deg, cli, tmp_path):
    site = f"[site]\nlatitude_deg = {latitude_deg}\nlongitude_deg = 0\n"
    series = '[series]\nperiod = "year"\nstep_minutes = 360\nstep_days = 16\n'
    (tmp_path / "dish.toml").write_text((SCENES / "dish.toml").read_text() + site + series)
    assert cli("trace", tmp_path / "dish.toml", "--irradiance-w-m2", 1000, "--rays", 100_000, "-o", tmp_path) == (0, "")
    assert json.loads((tmp_path / "summary.json").read_text())["series"]["energy_kwh"] == pytest.approx(
        2.507 * 4380, rel=0.01
    )
