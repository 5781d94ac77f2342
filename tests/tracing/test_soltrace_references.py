"""The reference scenes, against what SolTrace 3.4 gave for them."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from support import rms

from heliofringe import jobs
from heliofringe.flux.maps import trace_flux
from heliofringe.formats.soltrace.reading import read_project
from heliofringe.tracing.map_frame import MapFrame, map_frame
from heliofringe.tracing.scene import Stage
from heliofringe.tracing.surfaces import from_function
from heliofringe.tracing.tracer import trace
from heliofringe.workers import Workers

SCENES = ["dish", "trough", "heliostat", "f0_ideal", "defrac", "defrac_secondary", "defrac_secondary_once"]
SCENES += ["field", "measured", "measured_sht"]


@pytest.mark.parametrize("name", SCENES)
def test_power_widths_and_cells(name, data):
    reference = json.loads((data / "soltrace" / "reference.json").read_text())["scenes"][name]
    scene, grid, rays = (
        read_project(data / "soltrace" / f"{name}.stinput"),
        reference["grid"],
        4_000_000 if "secondary" in name else 40_000_000,
    )
    own = map_frame(scene)
    # The reference's grid, continued until it covers the whole receiver.
    cell = np.array([grid["width_m"] / grid["nu"], grid["height_m"] / grid["nv"]])
    extra = np.ceil((own.size_m - [grid["width_m"], grid["height_m"]]) / cell / 2 - 1e-3).clip(0).astype(int)
    counts = np.array([grid["nu"], grid["nv"]]) + 2 * extra
    axes = np.column_stack([grid["u_axis"], grid["v_axis"], np.cross(grid["u_axis"], grid["v_axis"])])
    result = trace(
        scene, MapFrame(own.origin, axes, counts * cell, own.radius_m), tuple(counts[::-1]), rays, 1, Workers(2)
    )

    assert result.rays == rays
    assert result.power_w == pytest.approx(reference["power_w"], rel=0.003)
    assert result.rms_width_uv_m == pytest.approx(reference["rms_width_uv_m"], rel=0.01)
    assert result.centroid_uv_m == pytest.approx(
        reference["centroid_uv_m"], abs=4.5 * max(reference["centroid_se_uv_m"])
    )
    ours = result.cell_power_w[::-1][extra[1] :, extra[0] :][: grid["nv"], : grid["nu"]]
    theirs = np.loadtxt(data / "soltrace" / reference["flux"], delimiter=",") * cell.prod()
    ray_w = reference["power_per_ray_w"]
    lit = ours > 20 * ray_w
    noise = np.sqrt(ours[lit] * ray_w * (1 + reference["rays"] / rays))
    excess = rms((ours - theirs)[lit] / noise)
    widths = 100 * (result.rms_width_uv_m / reference["rms_width_uv_m"] - 1)
    print(
        f"{name}: {result.power_w:.1f} W, {result.power_w / reference['power_w'] - 1:+.2%}; widths {widths.round(2)} %;"
    )
    print(f"cells {excess:.2f} of their noise; peak {ours.max() / cell.prod() / 1e3:.5g} kW/m²")
    if name == "measured" and excess >= 1.1:
        # The next test holds this scene to the exact surface.
        pytest.xfail(f"cells differ by {excess:.2f} of their noise: SolTrace smooths a .fed file, and we do not")
    assert excess < 1.1


def test_the_fed_file_gives_the_map_of_the_function_that_it_samples(data):
    def wavy(x, y):
        waves = 1e-4 * np.sin(2 * np.pi * x / 0.4) * np.cos(2 * np.pi * y / 0.6) + 5e-5 * np.sin(
            2 * np.pi * y / 0.3 + 0.7
        )
        return (x**2 + y**2) / 280 + waves

    scene = read_project(data / "soltrace" / "measured.stinput")
    (facet,) = scene.stages[0].elements
    mirror = Stage((replace(facet, surface=from_function(wavy, facet.aperture)),))
    sampled, exact = (
        trace_flux(each, 0.05, 10**7, 0) for each in (scene, replace(scene, stages=(mirror, scene.stages[1])))
    )
    assert exact.rms_width_uv_m == pytest.approx([0.2045, 0.2357], rel=2e-3)
    assert sampled.flux_w_m2 == pytest.approx(exact.flux_w_m2, abs=0.004 * exact.peak_w_m2)


def test_the_fields_losses_are_soltraces(data):
    flux = jobs.trace(data / "soltrace" / "field.stinput", rays=2_000_000)
    losses = flux.losses_w
    collected = 2000 * 1.44e3 - losses.cosine
    assert collected == pytest.approx(2490e3, rel=1e-3)
    assert losses.shading / collected == pytest.approx(0.131, abs=0.002)
    assert losses.blocking / (collected - losses.shading) == pytest.approx(0.385, abs=0.002)
    assert flux.power_w + sum(asdict(losses).values()) == pytest.approx(2000 * 1.44e3)


@pytest.mark.parametrize("name", ["dish", "heliostat", "field", "measured"])
def test_the_standard_error_is_the_scatter_over_seeds(name, data):
    scene = read_project(data / "soltrace" / f"{name}.stinput")
    runs = [trace(scene, map_frame(scene), (1, 1), 60_000, seed) for seed in range(60)]
    assert np.std([run.power_w for run in runs], ddof=1) == pytest.approx(
        rms([run.power_stderr_w for run in runs]), rel=0.3
    )


@pytest.mark.parametrize("name", ["defrac", "field"])
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(name, data):
    path = data / "soltrace" / f"{name}.stinput"
    one, three, other = (jobs.trace(path, rays=900_000, seed=seed, threads=n) for seed, n in ((5, 1), (5, 3), (6, 3)))
    assert np.array_equal(one.flux_w_m2, three.flux_w_m2)
    assert (one.power_w, one.power_stderr_w) == (three.power_w, three.power_stderr_w)
    assert not np.array_equal(one.flux_w_m2, other.flux_w_m2)
