from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars

Squares = Annotated[tuple[int, int], Option(metavar="COLUMNS ROWS", help="The board's squares, not its inner corners.")]
Charuco = Annotated[bool, Option("--charuco", help="A ChArUco board, not a plain chessboard.")]


def board(
    out: Annotated[Path, Option("--out", "-o", help="The PDF file to write.")],
    squares: Squares = (12, 9),
    charuco: Charuco = False,
    paper: Annotated[str, Option(help="a4, a3, a2, a1, a0, letter or tabloid.")] = "a4",
    square_mm: Annotated[float | None, Option(help="A square's side.", show_default="the largest that fits")] = None,
) -> None:
    """Write a board to print, at exact scale."""
    conclude([], [], jobs.calibrate_board(out, squares=squares, charuco=charuco, paper=paper, square_mm=square_mm))


def lens(
    photos: Annotated[Path, Argument(metavar="PHOTOS", help="Folder of photos of the board.")],
    out: options.OutFolder,
    squares: Squares,
    charuco: Charuco = False,
    dictionary: Annotated[str, Option(help="OpenCV's name for a ChArUco board's markers.")] = "4X4_250",
    marker_ratio: Annotated[float, Option(help="A marker's side over a square's.")] = 0.7,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Calibrate a lens from photos of a board."""
    from heliofringe.report.calibration.calibration_verdicts import lens_verdict

    with progress_bars() as progress:
        fit = jobs.calibrate_lens(
            photos,
            out,
            squares=squares,
            charuco=charuco,
            dictionary=dictionary,
            marker_ratio=marker_ratio,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(lens_verdict(fit), fit.warnings, out / "lens.toml")


def screen(
    photos: Annotated[Path, Argument(metavar="FOLDER", help="With screen-photos.toml, or a capture with photos.")],
    out: options.OutFolder,
    target_size_m: Annotated[
        tuple[float, float] | None, Option(metavar="WIDTH HEIGHT", show_default="as in the folder's [target]")
    ] = None,
    lens: Annotated[Path | None, Option(help="Lens file of the camera that took the photos.")] = None,
    outline_photo: Annotated[
        Path | None, Option(help="The target by daylight or dusk, from the same place, to find its corners in.")
    ] = None,
    corners_px: Annotated[
        tuple[float, float, float, float, float, float, float, float] | None,
        Option(metavar="X Y X Y X Y X Y", help="The target's corners by hand, clockwise from the top left."),
    ] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Map the projected image onto the target, from photos of its fringes."""
    from heliofringe.report.calibration.calibration_verdicts import screen_verdict

    calibration = jobs.calibrate_screen(
        photos,
        out,
        target_size_m=target_size_m,
        lens=lens,
        outline_photo=outline_photo,
        corners_px=None if corners_px is None else list(zip(corners_px[::2], corners_px[1::2], strict=True)),
        report=report,
        threads=threads,
    )
    conclude(screen_verdict(calibration), calibration.warnings, out / "screen.toml")


def position(
    survey: Annotated[Path, Argument(metavar="SURVEY.csv", help="Surveyed points, and the pixels that show them.")],
    out: options.OutFolder,
    lens: Annotated[Path, Option(help="The camera's lens file.")],
    epsg: options.Epsg = None,
    report: options.Report = True,
) -> None:
    """Find the camera's position from surveyed points."""
    from heliofringe.report.calibration.calibration_verdicts import position_verdict

    resection = jobs.calibrate_position(survey, out, lens=lens, epsg=epsg, report=report)
    conclude(position_verdict(resection), resection.warnings, out / "position.toml")
