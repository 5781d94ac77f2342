import json
import shutil
import subprocess
import tomllib

import cv2
import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT, require, rms

from heliofringe import InputError, jobs
from heliofringe.calibration.boards import DICTIONARY, Board, BoardView, find_board
from heliofringe.calibration.lens import fit_lens
from heliofringe.formats.calibration.calibration_results import read_lens
from heliofringe.geometry.camera import Lens

SIZE = np.array([800, 600])
LENS = Lens(np.array([1100.0, 1098.0]), np.array([410.0, 290.0]), np.array([-0.2, 0.1, 0.001, -0.0005, 0]))
POINTS = np.indices((11, 8)).reshape(2, -1).T + 1.0


def poses(random, count=12, tilt=0.6, distance=24.0, shift=3.5):
    """Frames and origins of a board of 12 × 9 squares."""
    for angle in np.arange(count) * 2.4:
        frame = Rotation.from_rotvec([tilt * np.cos(angle), tilt * np.sin(angle), random.normal(0, 0.1)]).as_matrix()
        yield frame, [*random.uniform(-shift, shift, 2), distance] - frame @ [6, 4.5, 0]


def views(seed=0, lens=LENS, **placing):
    random, seen = np.random.default_rng(seed), {}
    for number, (frame, origin) in enumerate(poses(random, **placing)):
        local = POINTS @ frame[:, :2].T + origin
        pixels = lens.to_pixels(local[:, :2] / local[:, 2:]) + random.normal(0, 0.1, POINTS.shape)
        seen[str(number)] = BoardView(POINTS, pixels).only(np.all((pixels > 0) & (pixels < SIZE), axis=1))
    return seen


def test_real_photos_agree_with_opencsp(data, tmp_path, cli):
    folder = data / "photos" / "chessboard"
    assert cli("calibrate", "lens", folder, "--squares", 24, 19, "-o", tmp_path) == (0, "")
    with h5py.File(folder / "reference-calibration.h5") as reference:
        focal_px = np.diag(reference["intrinsic_matrix"])[:2]
    summary, written = json.loads((tmp_path / "summary.json").read_text()), read_lens(tmp_path / "lens.toml")
    assert written.lens.focal_px == pytest.approx(focal_px, rel=0.002)
    assert summary["rms_px"] <= 0.21
    assert (summary["corners"], written.size_px.tolist()) == (4140, [1626, 1236])
    assert set(tomllib.loads((tmp_path / "lens.toml").read_text())["camera"]) == {
        "focal_px",
        "principal_px",
        "distortion",
    }
    assert "010.png" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_stated_uncertainties_match_the_errors():
    fits = [fit_lens(views(seed), SIZE) for seed in range(8)]
    truth = np.concatenate([LENS.focal_px, LENS.principal_px, LENS.distortion])
    assert 0.5 < rms([(fit.values - truth)[:8] / fit.std[:8] for fit in fits]) < 1.2
    assert [fit.warnings for fit in fits] == [[]] * 8


@pytest.mark.parametrize(
    ("placing", "warning"),
    [
        ({"tilt": 0.04}, "tilt differs by only"),
        ({"count": 4}, "Only 4 photos"),
        ({"distance": 45.0, "shift": 1.0}, "covered only"),
        ({"distance": 400.0, "lens": Lens(np.full(2, 18000.0), SIZE / 2 + 9)}, "held at the frame's centre"),
    ],
)
def test_poor_views_get_a_warning(placing, warning):
    assert warning in " ".join(fit_lens(views(**placing), SIZE).warnings)


def test_stray_corners_and_bad_or_repeated_photos_are_left_out():
    photos = views()
    photos["0"].pixels[5] += 6
    photos["1"].pixels[:, 0] += 3 * np.sin(photos["1"].points[:, 1])
    fit = fit_lens({**photos, "copy": photos["2"], "blank": None}, SIZE)
    assert (set(fit.photos_left_out), fit.corners_left_out) == ({"1", "copy", "blank"}, 1)
    assert fit.lens.focal_px == pytest.approx(LENS.focal_px, rel=0.002)


def test_copies_of_one_view_are_refused():
    with pytest.raises(InputError, match="only 1 can be used"):
        fit_lens(dict.fromkeys("abcd", views()["0"]), SIZE)


def rasterised(pdf, folder, dpi):
    require(shutil.which("pdftoppm"), "pdftoppm is not installed")
    subprocess.run(["pdftoppm", "-r", str(dpi), "-gray", "-singlefile", pdf, folder / "page"], check=True)
    return cv2.imread(str(folder / "page.pgm"), cv2.IMREAD_GRAYSCALE)


@pytest.mark.parametrize(
    ("name", "dictionary", "paper_mm", "square_mm"),
    [
        ("chessboard-a4", None, [297, 210], 19),
        ("charuco-a4", DICTIONARY, [297, 210], 19),
        ("charuco-a3", DICTIONARY, [420, 297], 29),
    ],
)
def test_the_boards_to_print_are_found_and_to_scale(tmp_path, name, dictionary, paper_mm, square_mm):
    view = find_board(rasterised(ROOT / "calibration" / f"{name}.pdf", tmp_path, 127), Board(12, 9, dictionary))
    found_mm = np.sort((view.pixels + 0.5) / 5, axis=0)
    assert found_mm == pytest.approx(np.sort(np.divide(paper_mm, 2) + (POINTS - [6, 4.5]) * square_mm, axis=0), abs=0.1)


def test_photos_of_part_of_a_printed_charuco_board_give_the_lens(tmp_path):
    jobs.calibrate_board(tmp_path / "board.pdf", charuco=True, square_mm=18)
    page = cv2.GaussianBlur(rasterised(tmp_path / "board.pdf", tmp_path, 127), (0, 0), 1.2)
    rays = LENS.from_pixels(np.dstack(np.meshgrid(*map(np.arange, SIZE))).astype(np.float32))
    (folder := tmp_path / "photos é").mkdir()
    for number, (frame, origin) in enumerate(poses(np.random.default_rng(1), count=8, distance=17.0)):
        to_page = [[90, 0, 202], [0, 90, 119.5], [0, 0, 1]] @ np.linalg.inv(np.column_stack([frame[:, :2], origin]))
        places = cv2.perspectiveTransform(rays, to_page).astype(np.float32)
        photo = cv2.remap(page, places, None, cv2.INTER_LINEAR, borderValue=120)
        cv2.imwrite(str(tmp_path / "photo.pgm"), 200 + 12 * photo.astype(np.uint16))
        (tmp_path / "photo.pgm").rename(folder / f"{number}.PGM")
    (folder / "._0.PGM").write_text("left by macOS")
    fit = jobs.calibrate_lens(folder, squares=(12, 9), charuco=True)
    assert len(fit.views) == 8
    assert min(len(view.points) for view in fit.views.values()) < len(POINTS)
    assert fit.lens.focal_px == pytest.approx(LENS.focal_px, rel=0.002)
    assert fit.lens.principal_px == pytest.approx(LENS.principal_px, abs=1.5)


@pytest.mark.parametrize("legacy", [False, True])
def test_opencvs_own_charuco_boards_are_read(legacy):
    board = cv2.aruco.CharucoBoard((7, 6), 1.0, 0.75, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100))
    board.setLegacyPattern(legacy)
    view = find_board(board.generateImage((460, 400), marginSize=20), Board(7, 6, "dict_5x5_100", 0.75))
    assert len(view.points) == 30
    assert view.pixels == pytest.approx(19.5 + 60 * view.points, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("board -o {}/b.pdf --square-mm 40", "takes squares of 3 to 19.8 mm"),
        ("board -o {}/b.png", "must end in .pdf"),
        ("board -o {}/b.pdf --paper b5", "none of a4"),
        ("board -o {}/b.pdf --charuco --squares 40 30", "too few markers"),
        ("lens {} -o {} --squares 9 7", "count its squares, not its inner corners"),
        ("lens {} -o {} --squares 9 700", "4 to 100 squares"),
        ("lens {} -o {} --squares 9 7 --charuco --dictionary qr", "none of 4X4"),
        ("lens {} -o {} --squares 9 7 --charuco --marker-ratio 1.5", "marker"),
        ("lens {}/none -o {} --squares 9 7", "not a folder"),
    ],
)
def test_bad_requests_are_refused(tmp_path, cli, arguments, complaint):
    cv2.imwrite(str(tmp_path / "blank.png"), np.zeros((60, 80), np.uint8))
    status, message = cli("calibrate", *(word.format(tmp_path) for word in arguments.split()))
    assert status == 2
    assert complaint in message
