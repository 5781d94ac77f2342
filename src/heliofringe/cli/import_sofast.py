from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli.terminal import conclude


def sofast(
    recording: Annotated[Path, Argument(metavar="RECORDING.h5", help="SOFAST's fringe measurement.")],
    out: Annotated[Path, Option("--out", "-o", help="Folder for the capture.")],
    camera: Annotated[Path, Option(help="Camera calibration (.h5).")],
    display: Annotated[Path, Option(help="Display shape (.h5).")],
    orientation: Annotated[Path, Option(help="Spatial orientation (.h5).")],
    facet: Annotated[Path, Option(help="Facet definition (.json).")],
    ensemble: Annotated[Path | None, Option(help="Ensemble definition (.json).")] = None,
    response: Annotated[Path | None, Option(help="Image calibration (.h5).")] = None,
) -> None:
    """Turn a SOFAST recording into a capture that `measure` reads."""
    folder = jobs.import_sofast(
        recording,
        out,
        camera=camera,
        display=display,
        orientation=orientation,
        facet=facet,
        ensemble=ensemble,
        response=response,
    )
    conclude([], [], folder)
