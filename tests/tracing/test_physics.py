"""The tracer against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

from heliofringe import InputError, design, jobs
from heliofringe.flux.maps import trace_flux
from heliofringe.geometry.frames import direction_from_deg
from heliofringe.jobs.tracing.scenes import open_scene
from heliofringe.tracing import sunshape
from heliofringe.tracing.apertures import Rectangle
from heliofringe.tracing.paths import ray_paths
from heliofringe.tracing.scene import Stage
from heliofringe.tracing.sobol import sobol_tables

POINT_SUN = {"width_mrad": 0}
UP, DOWN = [0, 0, 1], [0, 0, -1]
GLASS = {"refracts": True, "back": {"refractive_index": 1.5}}


def square(side):
    return {"kind": "rectangle", "size_m": [side, side]}


def circle(diameter, **keys):
    return {"kind": "circle", "diameter_m": diameter, **keys}


def screen(height, side=40.0, **keys):
    return {"elements": [{"origin_m": [0, 0, height], "normal": DOWN, "aperture": square(side)}], **keys}


def one_mirror(height=10.0, side=40.0, sun=POINT_SUN, optics=None, **element):
    mirror = {"aperture": square(1), "optics": "own", **element}
    return {"sun": sun, "optics": {"own": optics or {}}, "stages": [{"elements": [mirror]}, screen(height, side)]}


def traced(tables, rays=400_000, **options):
    return jobs.trace(tables, rays=rays, **options)


@pytest.mark.parametrize(("sun", "sigma_mrad"), [({}, 4.65 / 2), ({"shape": "gaussian", "width_mrad": 2.5}, 2.5)])
def test_errors_add_as_the_budget_says(sun, sigma_mrad):
    errors = {"slope_error_mrad": 1.5, "specularity_mrad": 2.0, "tracking_error_mrad": 1.0}
    result = traced(one_mirror(100.0, sun=sun, optics=errors, aperture=square(1e-3)))
    beam = design.error_budget(sun=sigma_mrad, slope=1.5, specularity=2.0, tracking=1.0)
    assert result.rms_width_uv_m == pytest.approx([0.1 * beam] * 2, rel=3e-3)


def test_a_slope_error_spreads_less_across_the_plane_of_incidence():
    sun, normal = {**POINT_SUN, "azimuth_deg": 90, "elevation_deg": 10}, direction_from_deg(90, 50).tolist()
    result = traced(one_mirror(100.0, sun=sun, optics={"slope_error_mrad": 2}, normal=normal, aperture=square(1e-3)))
    assert result.rms_width_uv_m == pytest.approx([0.4, 0.4 * np.cos(np.radians(40))], rel=3e-3)
    assert result.power_w == pytest.approx(1e-3 * np.cos(np.radians(40)), rel=1e-3)


def test_the_air_attenuates_by_beers_law():
    result = traced({**one_mirror(2000.0, optics={"reflectivity": 0.9}), "attenuation_per_km": 0.2})
    assert result.power_w == pytest.approx(900 * np.exp(-0.4), rel=1e-4)
    assert (result.losses_w.absorption, result.losses_w.attenuation) == pytest.approx(
        (100, 900 - result.power_w), rel=1e-4
    )


@pytest.mark.parametrize(("side", "loss"), [(1, "shading"), (-1, "blocking")])
def test_a_neighbour_shades_or_blocks_exactly_its_shadow(side, loss):
    tables = one_mirror(3.0, sun={**POINT_SUN, "direction": [1, 0, 1]})
    tables["stages"][0]["elements"].append({"origin_m": [1.7 * side, 0, 1], "aperture": square(1)})
    result = traced(tables)
    assert getattr(result.losses_w, loss) == pytest.approx(300 / np.sqrt(2), rel=1e-3)
    assert result.power_w == pytest.approx(700 / np.sqrt(2), rel=1e-3)
    tables["stages"][0]["multi_hit"] = False
    assert traced(tables).power_w == pytest.approx((700 if side == 1 else 1000) / np.sqrt(2), rel=1e-3)


def test_a_dish_so_deep_that_light_meets_it_twice_is_traced_through_both_hits():
    surface = {"kind": "parabolic", "focal_x_m": 0.25, "focal_y_m": 0.25}
    result = traced(
        one_mirror(aperture=circle(1.6), surface=surface, optics={"reflectivity": 0.5}, height=1e4, side=2.0)
    )
    # Rays from radius r meet the far side at 4 f² / r, and then leave along the axis.
    assert result.power_w == pytest.approx(250 * np.pi * (0.8**2 - (0.25 / 0.8) ** 2), rel=2e-3)


@pytest.mark.parametrize(
    ("aperture", "area"),
    [
        (circle(2), np.pi),
        (circle(2, inner_diameter_m=1, opening_deg=250), 0.75 * np.pi * 250 / 360),
        (circle(2, opening_deg=60), np.pi / 6),
        ({"kind": "hexagon", "diameter_m": 2}, 1.5 * np.sqrt(3)),
        ({"kind": "triangle", "diameter_m": 2}, 0.75 * np.sqrt(3)),
        ({"kind": "polygon", "corners_m": [[0.3, 0.3], [0, 1], [0, 0], [1, 0]]}, 0.3),
        ({"kind": "rectangle", "size_m": [0.5, 2], "centre_x_m": 3}, 1.0),
    ],
)
def test_an_aperture_catches_its_area(aperture, area):
    result = traced(one_mirror(aperture=aperture))
    assert result.power_w == pytest.approx(1000 * area, rel=1e-3)
    assert result.losses_w.cosine == pytest.approx(0, abs=area)


@pytest.mark.parametrize(
    "surface",
    [
        {"kind": "parabolic", "focal_x_m": 2, "focal_y_m": 2},
        {"kind": "conic", "radius_m": 4, "conic_constant": -1},
        {"kind": "function", "z": lambda x, y: (x**2 + y**2) / 8},
        {"kind": "function", "z": lambda x, y: float(x**2 + y**2) / 8 if x * x + y * y < 1.01 else float("nan")},
    ],
)
def test_a_paraboloid_has_a_point_focus(surface):
    result = traced(one_mirror(2.0, 0.01, aperture=circle(2), surface=surface), 50_000)
    assert result.power_w == pytest.approx(1000 * np.pi, rel=2e-3)
    assert result.rms_width_uv_m.max() < 1e-5


def test_a_cassegrains_hyperboloid_passes_the_focus_on():
    # Its foci lie 0.5 m behind and 1.5 m before its vertex.
    secondary = {"kind": "conic", "radius_m": -1.5, "conic_constant": -4}
    tables = one_mirror(0.0, 0.01, aperture=circle(2), surface={"kind": "parabolic", "focal_x_m": 2, "focal_y_m": 2})
    element = {"origin_m": [0, 0, 1.5], "normal": DOWN, "aperture": circle(0.6), "surface": secondary, "optics": "own"}
    tables["stages"].insert(1, {"elements": [element]})
    result = traced(tables, 50_000)
    assert result.power_w == pytest.approx(1000 * np.pi, rel=2e-3)
    assert result.rms_width_uv_m.max() < 1e-6


def test_a_right_angled_cone_sends_light_back_after_two_reflections():
    result = traced(
        one_mirror(aperture=circle(2), surface={"kind": "cone", "half_angle_deg": 45}, optics={"reflectivity": 0.8})
    )
    assert result.power_w == pytest.approx(640 * np.pi, rel=1e-3)
    assert result.rms_width_uv_m == pytest.approx([0.5, 0.5], rel=2e-3)


@pytest.mark.parametrize(
    ("surface", "elevation_deg", "area"),
    [
        ({"kind": "cylinder", "radius_m": 0.2, "length_m": 3}, 30, 1.2),
        ({"kind": "torus", "ring_radius_m": 1, "tube_radius_m": 0.2}, 90, 0.8 * np.pi),
        ({"kind": "torus", "ring_radius_m": 1, "tube_radius_m": 0.2}, 1e-6, 0.8 + 0.04 * np.pi),
    ],
)
def test_a_solid_absorbs_its_silhouette(surface, elevation_deg, area):
    sun = {**POINT_SUN, "azimuth_deg": 90, "elevation_deg": elevation_deg}
    assert traced({"sun": sun, "stages": [{"elements": [{"surface": surface}]}]}).power_w == pytest.approx(
        1000 * area, rel=2e-3
    )


def test_a_torus_reflects_as_a_circle_does():
    sun = {**POINT_SUN, "direction": UP}
    ring = {"surface": {"kind": "torus", "ring_radius_m": 1, "tube_radius_m": 0.01}, "optics": "own"}
    cap = {"elements": [{"origin_m": [0, 0, 1000], "aperture": circle(2000)}]}
    result = traced({"sun": sun, "optics": {"own": {"back": {}}}, "stages": [{"elements": [ring]}, cap]}, 20_000)
    assert result.power_w == pytest.approx(40 * np.pi * np.sin(np.pi / 8), rel=0.01)


def test_reflectivity_follows_its_table_and_each_face_has_its_own():
    optics = {"reflectivity": [0.9, 0.5], "angles_deg": [20, 60], "back": {"reflectivity": 0.25}}
    sun = {**POINT_SUN, "azimuth_deg": 0, "elevation_deg": 60}
    front, back = (traced(one_mirror(sun=sun, optics=optics, normal=normal)).power_w for normal in (UP, DOWN))
    assert (front, back) == pytest.approx(1000 * np.cos(np.pi / 6) * np.array([0.8, 0.25]), rel=1e-3)


def test_a_diffuse_face_follows_lamberts_law():
    tables = one_mirror(optics={"distribution": "diffuse"}, aperture=square(1e-3))
    tables["stages"][1]["elements"][0]["aperture"] = circle(10)
    assert traced(tables).power_w == pytest.approx(1e-3 * 25 / 125, rel=3e-3)


def test_a_glass_plate_passes_what_fresnel_says():
    faces = [
        {"origin_m": [0, 0, z], "normal": n, "aperture": square(1), "optics": "glass"}
        for z, n in ((0.01, UP), (0, DOWN))
    ]
    result = traced(
        {"sun": POINT_SUN, "optics": {"glass": GLASS}, "stages": [{"elements": faces}, screen(-1.0)]}, 10**6
    )
    assert result.power_w == pytest.approx(1000 * 0.96 / 1.04, rel=1e-3)


def test_at_brewsters_angle_light_bends_by_snells_law_and_one_polarisation_all_passes():
    brewster = np.arctan(1.5)
    sun = {**POINT_SUN, "azimuth_deg": 90, "elevation_deg": float(90 - np.degrees(brewster))}
    result = traced(one_mirror(-3.0, sun=sun, optics=GLASS), 10**6)
    assert result.centroid_m == pytest.approx([-2, 0, -3], abs=2e-3)
    assert result.power_w == pytest.approx(1000 * np.cos(brewster) * (1 - (1.25 / 3.25) ** 2 / 2), rel=1e-3)


def test_beyond_the_critical_angle_all_is_reflected():
    sun = {**POINT_SUN, "azimuth_deg": 90, "elevation_deg": 45}
    assert traced(one_mirror(sun=sun, optics=GLASS, normal=DOWN)).power_w == pytest.approx(1000 / np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize(
    ("virtual", "trace_through", "power_w"), [(True, False, 250), (True, True, 1000), (False, True, 750)]
)
def test_a_stage_between_is_a_stop_a_window_or_an_obstacle(virtual, trace_through, power_w):
    tables = one_mirror()
    tables["stages"].insert(1, screen(5.0, 0.5, virtual=virtual, trace_through=trace_through))
    assert traced(tables).power_w == pytest.approx(power_w, rel=3e-3)


def test_the_tower_and_the_receiver_cast_shadows_only_where_asked():
    tables = {
        "sun": {**POINT_SUN, "azimuth_deg": 180, "elevation_deg": 45},
        "collector": {"kind": "heliostat", "centre_m": [0, 20, -20], "facet_size_m": [1, 1]},
        "receiver": {"kind": "flat", "centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [0.4, 5]},
    }
    tower = {"centre_m": [5.25, -1], "size_m": [10, 1], "bottom_m": -20, "height_m": 40}
    asked = [tables, {**tables, "tower": tower}, {**tables, "receiver": {**tables["receiver"], "shadow": True}}]
    asked[2]["collector"] = {**tables["collector"], "aim_m": [0.3, 0, 0]}
    assert [traced(each).losses_w.shading for each in asked] == pytest.approx([0, 250, 400], abs=0.5)


@pytest.mark.parametrize("ratio", [0.02, 0.1, 0.3])
def test_the_buie_sun_has_its_circumsolar_ratio(ratio):
    tables = one_mirror(1000.0, sun={"shape": "buie", "circumsolar_ratio": ratio}, aperture=square(1e-3))
    tables["stages"][1]["elements"][0]["aperture"] = circle(9.3)
    assert traced(tables).power_w == pytest.approx(1e-3 * (1 - ratio), rel=1e-3)


@pytest.mark.parametrize(
    ("sun", "mean_square_mrad"),
    [
        ({"shape": "jose"}, 4.65**2 * (1 / 4 + 1.5641 * 2 / 15) / (1 / 2 + 1.5641 / 3)),
        ({"shape": "table", "angles_mrad": [0, 6], "radiance": [1, 0]}, 0.3 * 36),
    ],
)
def test_tabulated_suns_have_their_second_moments(sun, mean_square_mrad):
    widths = traced(one_mirror(1000.0, sun=sun, aperture=square(1e-3))).rms_width_uv_m
    assert widths @ widths == pytest.approx(mean_square_mrad, rel=2e-3)


def test_the_measured_suns_aureole_holds_its_share():
    disc, aureole = 13.639e6 * (1 / 2 - 0.5051**2 / 4 - 0.9499**8 / 10), 72_200 * np.log(50 / 4.653)
    beyond = np.mean(sunshape.measured().squared_angles > 4.6531e-3**2)
    assert beyond == pytest.approx(aureole / (disc + aureole), abs=1e-3)


def test_intercepts_and_the_maps_orientation():
    result = traced(one_mirror(1000.0, 20.0, sun={}, aperture=square(1e-3)), 10**6)
    assert result.intercept(4.65) == pytest.approx(0.25, abs=2e-3)
    assert result.intercept(4.65, "square") == pytest.approx(1 / np.pi, abs=2e-3)
    assert result.width_for(0.81) == pytest.approx(0.9 * 9.3, rel=2e-3)
    # Seen from below with north at the top, east is on the left.
    north_east = traced(one_mirror(side=8.0, origin_m=[2, 2, 0]), cells=(2, 2))
    assert (north_east.flux_w_m2 > 0).tolist() == [[True, False], [False, False]]
    assert north_east.centroid_m == pytest.approx([2, 2, 10], abs=1e-3)


def test_ray_paths_obey_the_law_of_reflection():
    scene = open_scene(one_mirror(sun={"direction": [1, 0, 2]}, optics={"reflectivity": 0.5}), None).scene
    paths = ray_paths(scene, 30, 0)
    assert paths["ray"].tolist() == np.repeat(np.arange(1, 31), 2).tolist()
    assert paths["dx"][::2] == pytest.approx(paths["dx"][1::2]) and paths["dz"][::2] == pytest.approx(
        -paths["dz"][1::2]
    )
    assert paths["received_share"].tolist() == [0, 0.5] * 30


def test_fewer_rays_than_mirrors_still_light_them_all():
    scene = open_scene(one_mirror(), None).scene
    (mirror,) = scene.stages[0].elements
    row = tuple(
        replace(mirror, origin=np.array([x, 0.0, 0]), aperture=Rectangle(0.5, 1 + x % 3)) for x in range(-15, 15)
    )
    scene = replace(scene, stages=(Stage(row), scene.stages[1]))
    spots = [trace_flux(scene, (1, 1), 7, seed) for seed in range(10)]
    assert np.mean([spot.power_w for spot in spots]) == pytest.approx(30_000, rel=1e-3)
    assert np.mean([spot.centroid_m[0] for spot in spots]) == pytest.approx(
        np.average(range(-15, 15), weights=[1, 2, 3] * 10), abs=0.01
    )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (one_mirror(normal=DOWN), "sees only absorbing faces"),
        (one_mirror(-10.0), "100% of the light misses it"),
        (
            {**one_mirror(), "tower": {"centre_m": [0, 0], "size_m": [5, 5], "bottom_m": 20, "height_m": 1}},
            "100% of the light is shaded",
        ),
    ],
)
def test_a_scene_in_which_no_ray_arrives_ends_at_once_however_many_are_asked(tables, words):
    with pytest.raises(InputError, match=words):
        traced(tables, 10**12)


def test_a_ray_that_never_leaves_is_explained():
    tables = one_mirror()
    walls = [
        {"origin_m": [0, 0, z], "normal": n, "aperture": square(5), "optics": "own"} for z, n in ((-1, UP), (1, DOWN))
    ]
    tables["stages"].insert(1, {"elements": walls})
    with pytest.raises(InputError, match="rays never leave: 100%"):
        traced(tables, 10**12)


def test_the_sequence_is_sobols_as_scipy_has_it():
    tables, steps = sobol_tables().view(np.uint32), np.arange(1 << 17)
    numbers = steps ^ (steps >> 1)  # scipy takes the points in the order of Gray's code
    bits = np.bitwise_xor.reduce([tables[:, byte, (numbers >> 8 * byte) & 255] for byte in range(4)])
    points = sum((bits >> bit & 1) / 2 ** (bit + 1) for bit in range(32))
    assert np.array_equal(points.T, qmc.Sobol(len(tables), scramble=False).random_base2(17))
