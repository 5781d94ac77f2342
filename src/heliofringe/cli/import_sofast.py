from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli.terminal import conclude


def sofast(
    recording: Annotated[Path, Argument(metavar="RECORDING.h5", help="SOFAST's fringes, or its photo of dots.")],
    out: Annotated[Path, Option("--out", "-o", help="Folder for the capture.")],
    camera: Annotated[Path, Option(help="Camera calibration (.h5).")],
    display: Annotated[Path, Option(help="Display shape; for a photo of dots, their locations (.h5).")],
    orientation: Annotated[
        Path | None, Option(help="Spatial orientation (.h5).", show_default="in a display file of early 2024")
    ] = None,
    facet: Annotated[
        Path | None, Option(help="Facet definition (.json or .h5).", show_default="the lit part of the mirror")
    ] = None,
    ensemble: Annotated[Path | None, Option(help="Ensemble definition (.json or .h5).")] = None,
    response: Annotated[Path | None, Option(help="Image calibration (.h5).")] = None,
    known_dot: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN,ROW,X,Y",
            help="A dot's pixel and its two indices, as in 1031,683,15,0; may be repeated. Each facet needs a known "
            "dot, and the recording holds only the dot 0,0.",
        ),
    ] = None,
) -> None:
    """Turn a SOFAST recording into a capture that `measure` reads."""
    from heliofringe.formats.imports.sofast.conversion import import_notes

    folder = jobs.import_sofast(
        recording,
        out,
        camera=camera,
        display=display,
        orientation=orientation,
        facet=facet,
        ensemble=ensemble,
        response=response,
        known_dots=known_dot or (),
    )
    conclude(*import_notes(folder), folder)
