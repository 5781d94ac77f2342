"""The reference scenes, against what SolTrace 3.4 gave for them."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from support import rms

from heliofringe import jobs
from heliofringe.flux.maps import trace_flux
from heliofringe.jobs.tracing.scenes import open_scene
from heliofringe.tracing.map_frame import map_frame
from heliofringe.tracing.scene import Stage
from heliofringe.tracing.surfaces import from_function
from heliofringe.tracing.tally import Window
from heliofringe.tracing.tracer import Tracer, trace
from heliofringe.workers import Workers

SCENES = ["dish", "trough", "heliostat", "f0_ideal", "defrac", "defrac_secondary", "defrac_secondary_once"]
SCENES += ["field", "measured_sht"]
GAINS = (0.99, 0.98)


def on_the_references_grid(scene, grid, rays):
    """The tally; the watts in the grid's cells; and the matrix that turns our (u, v) into the grid's."""
    frame = map_frame(scene)
    (chart,) = frame.charts
    turn = np.eye(2) if chart.is_tube else (np.array([grid["u_axis"], grid["v_axis"]]) @ chart.axes.T).round()
    size, counts = np.abs(turn.T) @ [grid["width_m"], grid["height_m"]], np.abs(turn.T) @ [grid["nu"], grid["nv"]]
    windows = [Window.whole(chart, (1, 1)), Window(np.zeros(2), size, tuple(counts[::-1].astype(int)))]
    tally = Tracer(scene, frame, Workers(2)).tally([windows], rays, 1)
    cells = tally.catches[0].cell_power_w[1][::-1]
    cells = cells if turn[0, 0] else cells.T
    return tally, cells[:: int(turn[1].sum()), :: int(turn[0].sum())], turn


def beside_soltrace(scene, name, data):
    """Our power and widths over SolTrace's, and the RMS difference of the lit cells over their noise."""
    reference = json.loads((data / "soltrace" / "reference.json").read_text())["scenes"][name]
    grid, rays, ray_w = reference["grid"], 20_000_000, reference["power_per_ray_w"]
    tally, ours, turn = on_the_references_grid(scene, grid, rays)
    (catch,) = tally.catches
    assert tally.rays == rays
    assert turn @ catch.centroid_uv_m == pytest.approx(
        reference["centroid_uv_m"], abs=4.5 * max(reference["centroid_se_uv_m"])
    )
    cell_m2 = grid["width_m"] * grid["height_m"] / ours.size
    theirs, lit = np.loadtxt(data / "soltrace" / reference["flux"], delimiter=",") * cell_m2, ours > 20 * ray_w
    excess = rms((ours - theirs)[lit] / np.sqrt(ours[lit] * ray_w * (1 + reference["rays"] / rays)))
    power, widths = (
        tally.power_w / reference["power_w"],
        np.abs(turn) @ catch.rms_width_uv_m / reference["rms_width_uv_m"],
    )
    print(f"{name}: {tally.power_w:.1f} W, {power - 1:+.2%}; widths {(100 * (widths - 1)).round(2)} %;")
    print(f"cells {excess:.2f} of their noise; peak {ours.max() / cell_m2 / 1e3:.5g} kW/m²")
    return power, widths, excess


def project(data, name):
    return open_scene(data / "soltrace" / f"{name}.stinput", None).scene


@pytest.mark.parametrize("name", SCENES)
def test_power_widths_and_cells(name, data):
    power, widths, excess = beside_soltrace(project(data, name), name, data)
    assert power == pytest.approx(1, abs=0.001)
    assert widths == pytest.approx([1, 1], abs=0.002)
    assert excess < 1.1


def wavy_mirror(data, gains=(1.0, 1.0)):
    """The scene `measured`, with the function that its .fed file samples. `gains` scale the two waves."""

    def height(x, y):
        waves = (
            1e-4 * np.sin(2 * np.pi * x / 0.4) * np.cos(2 * np.pi * y / 0.6),
            5e-5 * np.sin(2 * np.pi * y / 0.3 + 0.7),
        )
        return (x**2 + y**2) / 280 + gains[0] * waves[0] + gains[1] * waves[1]

    scene = project(data, "measured")
    (facet,) = scene.stages[0].elements
    mirror = Stage((replace(facet, surface=from_function(height, facet.aperture)),))
    return replace(scene, stages=(mirror, scene.stages[1]))


def test_soltraces_map_of_a_fed_file_is_that_of_slightly_lower_waves(data):
    power, widths, _ = beside_soltrace(project(data, "measured"), "measured", data)
    assert power == pytest.approx(1, abs=0.001) and widths == pytest.approx([1.0024, 1.0052], abs=0.001)
    # The two widths fix the two gains; the cells are then a free check.
    _, widths, excess = beside_soltrace(wavy_mirror(data, GAINS), "measured", data)
    assert widths == pytest.approx([1, 1], abs=0.001) and excess < 1.1


def test_the_fed_file_gives_the_map_of_the_function_that_it_samples(data):
    sampled, exact = (trace_flux(each, 0.05, 10**7, 0) for each in (project(data, "measured"), wavy_mirror(data)))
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
    scene = project(data, name)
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
