"""Commands that have commands of their own."""

from typer import Typer


def _group(purpose: str) -> Typer:
    return Typer(help=purpose, no_args_is_help=True, rich_markup_mode=None)


calibrators = _group("Calibrate the lens, the projector, the screen and the camera's position.")
importers = _group("Bring in another program's data.")
studies = _group("Ask what sampling, errors or a whole field do to the spot.")
