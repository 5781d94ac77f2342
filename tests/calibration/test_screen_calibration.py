"""`calibrate screen` on simulated photos, by a camera that looks up at the target through a distorting lens."""

import shutil
import tomllib
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import normals_of, read_columns

from heliofringe import InputError, jobs
from heliofringe.calibration.screen_map import screen_from_grid
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.images import encode_tiff
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.grids import cell_centres, corners
from heliofringe.geometry.target import Target
from heliofringe.simulation.render import _soft_inside
from heliofringe.simulation.rig import Projector, Sensor

TARGET = Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([6.0, 5.0]))
SENSOR = Sensor((240, 300), exposure=0.7)
LENS = Lens(np.full(2, 640.0), np.array([153.0, 117.0]), np.array([-0.5, 0.2, 0.001, 0.0, 0.0]))
STAND = np.array([3.0, 17.0, -7.0])
CAMERA = Camera(STAND, upright_camera_frame(STAND, np.zeros(3)) @ Rotation.from_rotvec([0, 0, 0.05]).as_matrix(), LENS)
CORNERS_PX = CAMERA.project(TARGET.to_site(corners(TARGET.size_m)))
OVERFILLS = [[-3.9, 3.1], [3.9, 3.1], [3.5, -3.0], [-3.5, -3.0]]
CUTS_CORNERS = [[-3.9, 3.1], [3.9, 3.1], [2.3, -3.0], [-2.3, -3.0]]
MISSES_A_SIDE = [[-3.9, 3.1], [2.0, 3.1], [1.8, -3.0], [-3.5, -3.0]]
UNDERFILLS = [[-2.6, 2.1], [2.6, 2.1], [2.3, -2.0], [-2.3, -2.0]]


@cache
def seen():
    return TARGET.intersect(STAND, CAMERA.rays(SENSOR.subpixels(2)))


def photograph(folder, image_corners, *, wall=0.0, moon=0.0, spoil=None, store=np.asarray, periods=(0.9, 6.0), **keys):
    """`wall` is the reflectance round the target, and `moon` the other light, against the projector's."""
    projector, fringes = Projector(np.array(image_corners), 0.03, 2.0), Fringes(4, (periods, periods))
    fractions, random = projector.fractions(seen()).astype(np.float32), np.random.default_rng(0)
    white = wall + (1 - wall) * _soft_inside(seen(), TARGET.size_m) * (1 if spoil is None else spoil(*seen().T).T)
    beam = _soft_inside(fractions - 0.5, np.ones(2)) * (1 - 0.8 * np.sum((fractions - 0.5) ** 2, axis=-1))
    for axis, level in fringes.sequences:
        for step in range(4):
            light = beam * projector.light(fringes.brightness(axis, level, step, fractions[..., axis]))
            frame = store(SENSOR.record(white * (light + moon), random))
            (folder / f"{'xy'[axis]}{level}_{step}.tif").write_bytes(encode_tiff(frame, compress=False))
    (folder / "dusk.tif").write_bytes(encode_tiff(SENSOR.record(0.3 + 0.6 * white, random)))
    tables = {"fringes": {"periods_x": periods, "periods_y": periods}, "target": {"size_m": [6.0, 5.0]}}
    (folder / "screen-photos.toml").write_text(dump_toml({"format": 1, **keys, **tables}))
    lens = {key: getattr(LENS, key).tolist() for key in ("focal_px", "principal_px", "distortion")}
    (folder / "lens.toml").write_text(
        dump_toml({"format": 1, "camera": lens, "quality": {"image_size_px": [300, 240]}})
    )
    return projector


def worst_error_m(calibration, projector):
    points = cell_centres(0.97 * TARGET.size_m, 30, 30).reshape(-1, 2)
    fractions = projector.fractions(points)
    lit = np.all(np.abs(fractions - 0.5) < 0.48, axis=1)
    return np.abs(screen_from_grid(*calibration.grid).at(fractions[lit])[:, :2] - points[lit]).max()


def seams_and_a_box(u, v):
    return (np.abs(u - 1) > 0.015) * (np.abs(v) > 0.015) * ~((np.abs(u + 1.5) < 0.5) & (v < -2.1))


@pytest.mark.parametrize(
    ("image", "scene"),
    [
        (OVERFILLS, {}),
        (OVERFILLS, {"wall": 0.4}),
        (OVERFILLS, {"spoil": seams_and_a_box}),
        (CUTS_CORNERS, {}),
        (MISSES_A_SIDE, {"moon": 0.03}),
        (UNDERFILLS, {"moon": 0.05, "wall": 0.3}),
    ],
)
def test_corners_are_found_to_a_fraction_of_a_pixel(tmp_path, image, scene):
    projector = photograph(tmp_path, image, **scene)
    calibration = jobs.calibrate_screen(tmp_path, lens=tmp_path / "lens.toml")
    assert calibration.view.corners_px == pytest.approx(CORNERS_PX, abs=0.15)
    assert worst_error_m(calibration, projector) < 0.005  # a pixel is 0.03 m
    assert all("Fringes show on only" in warning for warning in calibration.warnings)


@pytest.mark.parametrize(
    ("image", "scene", "complaint"),
    [
        (MISSES_A_SIDE, {}, "right side cannot be seen: the projected image ends"),
        (MISSES_A_SIDE, {"periods": (1.45,)}, "right side cannot be seen"),
        (OVERFILLS, {"wall": 1.0, "moon": 0.05}, "outline cannot be seen"),
        (OVERFILLS, {"store": lambda frame: frame[:170]}, "bottom side cannot be seen: it is outside the photo"),
    ],
)
def test_the_lights_own_outline_is_not_taken_for_the_targets(tmp_path, image, scene, complaint):
    photograph(tmp_path, image, **scene)
    with pytest.raises(InputError, match=complaint):
        jobs.calibrate_screen(tmp_path)


def test_an_underfilled_dark_target_needs_a_dusk_photo_or_corners_by_hand(tmp_path, cli):
    projector, lens, out = photograph(tmp_path, UNDERFILLS), tmp_path / "lens.toml", tmp_path / "out"
    status, message = cli("calibrate", "screen", tmp_path, "--lens", lens, "-o", out)
    assert (status, [path.name for path in out.iterdir()]) == (2, ["diagnostic.png"])
    assert "outline cannot be seen" in message
    assert (
        worst_error_m(jobs.calibrate_screen(tmp_path, lens=lens, outline_photo=tmp_path / "dusk.tif"), projector)
        < 0.005
    )
    status, message = cli(
        "calibrate", "screen", tmp_path, "--lens", lens, "-o", out, "--no-report", "--corners-px", *CORNERS_PX.ravel()
    )
    assert (status, sorted(path.name for path in out.iterdir())) == (0, ["screen.toml", "summary.json"])
    assert "Fringes show on only" in message
    dusk = (
        "calibrate",
        "screen",
        tmp_path,
        "--lens",
        lens,
        "-o",
        out,
        "--no-report",
        "--outline-photo",
        tmp_path / "dusk.tif",
    )
    assert cli(*dusk)[0] == 0
    assert "out of shape" in cli(*dusk, "--target-size-m", 5, 6)[1]


@pytest.fixture(scope="module")
def overfilled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("overfilled")
    return folder, photograph(folder, OVERFILLS)


def test_an_uncorrected_lens_shows_in_a_warning_and_in_the_uncertainty(overfilled):
    folder, projector = overfilled
    calibration = jobs.calibrate_screen(folder)
    assert "calibrate its lens" in calibration.warnings[0]
    assert 0.015 < worst_error_m(calibration, projector) < 2 * calibration.uncertainty_m


def test_corners_by_hand_that_miss_the_light_get_a_warning(overfilled):
    calibration = jobs.calibrate_screen(overfilled[0], corners_px=CORNERS_PX + np.array([12, 0]))
    assert "outside these corners" in calibration.warnings[0]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"target_size_m": (5, 6)}, "out of shape"),
        ({"target_size_m": (6000, 5000)}, "in metres"),
        ({"corners_px": CORNERS_PX[::-1]}, "list the corners"),
        ({"corners_px": CORNERS_PX * np.nan}, "in or near the photos"),
    ],
)
def test_a_wrong_description_is_refused(overfilled, options, complaint):
    with pytest.raises(InputError, match=complaint):
        jobs.calibrate_screen(overfilled[0], lens=overfilled[0] / "lens.toml", **options)


def test_a_captures_own_corners_are_a_check_and_a_fallback(overfilled, tmp_path):
    def calibrate(corners_px, **keys):
        document = tomllib.loads((overfilled[0] / "screen-photos.toml").read_text())
        screen = {"images": f"{overfilled[0]}/{{axis}}{{level}}_{{step}}.tif", "target_corners_px": corners_px.tolist()}
        (tmp_path / "capture.toml").write_text(dump_toml({**document, "screen": screen | keys}))
        return jobs.calibrate_screen(tmp_path)

    marks = CAMERA.project(TARGET.to_site(corners(0.9 * TARGET.size_m)))
    with pytest.raises(InputError, match="target_corners_px: the lit surface has its corners at"):
        calibrate(marks)
    assert calibrate(marks, check_outline=False).view.corners_px == pytest.approx(marks)


def test_a_turned_and_mirrored_camera(tmp_path):
    photograph(tmp_path, OVERFILLS, store=lambda frame: np.rot90(frame)[:, ::-1], turn_deg=90, mirrored=True)
    assert jobs.calibrate_screen(tmp_path).view.corners_px == pytest.approx([239, 299] - CORNERS_PX[:, ::-1], abs=1.5)
    with pytest.raises(InputError, match="is for photos of 300 × 240 px, and these are 240 × 300"):
        jobs.calibrate_screen(tmp_path, lens=tmp_path / "lens.toml")


def test_calibration_files_give_the_true_canting(data, tmp_path):
    """The capture keeps no screen, lens or camera position of its own."""
    capture = shutil.copytree(
        data / "rendered" / "f0_night",
        tmp_path / "capture",
        copy_function=shutil.copyfile,
        ignore=shutil.ignore_patterns("spots"),
    )
    capture.chmod(0o755)
    document = tomllib.loads((capture / "capture.toml").read_text())
    screen, camera = document.pop("screen"), document["camera"]
    calibration = jobs.calibrate_screen(capture, tmp_path / "screen", threads=1)
    assert calibration.corners_found
    assert calibration.warnings == []
    assert calibration.view.corners_px == pytest.approx(np.array(screen["target_corners_px"]), abs=0.1)

    keys = {key: camera.pop(key) for key in ("focal_px", "principal_px", "distortion")}
    (tmp_path / "lens.toml").write_text(dump_toml({"format": 1, "camera": keys}))
    position, lens, random = (
        np.array(camera.pop("position_m")),
        Lens(*map(np.array, keys.values())),
        np.random.default_rng(0),
    )
    rows = ["name,photo,east_m,north_m,up_m,x_px,y_px,distance_m"]
    for photo, aim in enumerate(np.array([[-50, 40, -15], [50, 40, -15], [0, 25, -15], [0, 110, -15]])):
        points = aim + random.uniform(-0.9, 0.9, (4, 3))
        pixels = Camera(position, upright_camera_frame(position, aim), lens).project(points)
        exact = np.column_stack([points, pixels, np.linalg.norm(points - position, axis=1)])
        noisy = random.normal(exact, [0.01, 0.01, 0.01, 0.5, 0.5, 0.01])
        rows += [f"{number},{photo},{','.join(map(str, row))}" for number, row in enumerate(noisy)]
    (tmp_path / "survey.csv").write_text("\n".join(rows))
    jobs.calibrate_position(tmp_path / "survey.csv", tmp_path / "position", lens=tmp_path / "lens.toml", report=False)

    document["calibrations"] = ["../lens.toml", "../screen/screen.toml", "../position/position.toml"]
    (capture / "capture.toml").write_text(dump_toml(document))
    measurement = jobs.measure(capture, spfs=48, threads=1)
    errors = angle_between(measurement.canting_normals, normals_of(read_columns(capture / "truth" / "facets.csv")))
    assert errors.max() < 0.05e-3
    assert np.all(errors < 3 * measurement.canting_uncertainty)
    assert np.all(measurement.uncertainty_budget["survey"][errors > 1e-6] > 0)
