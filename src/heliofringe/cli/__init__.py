"""The command line. Each command is one call into `heliofringe.jobs`."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from heliofringe._version import __version__
from heliofringe.cli import (
    calibrations,
    canting,
    capture,
    compare,
    demo,
    design,
    export,
    flux,
    import_sofast,
    import_surfaces,
    init,
    locate,
    measure,
    plant,
    rig,
    study_heliostat,
    trace,
)
from heliofringe.cli.running import as_command
from heliofringe.errors import InputError

# They read no text, but for `batch`, whose captures are read by other processes.
_WITHOUT_ENCODING = {"demo", "init", "export", "flux", "difference", "batch", "board", "lens", "sofast"}
_WITHOUT_ENCODING |= {"spfs", "sensitivity", "cpc", "tube", "limits", "temperature", "errors"}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"heliofringe {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Deflectometry for heliostats: from recorded fringes to canting, surfaces and the spot that they make."""


def _add(group: typer.Typer, *commands: Callable[..., None]) -> None:
    for command in commands:
        run = as_command(command, reads_text=command.__name__ not in _WITHOUT_ENCODING)
        # Without `short_help`, the list of commands cuts a long line off.
        group.command(short_help=(command.__doc__ or "").partition("\n")[0])(run)


def _group(name: str, purpose: str) -> typer.Typer:
    group = typer.Typer(help=purpose, no_args_is_help=True, rich_markup_mode=None)
    app.add_typer(group, name=name)
    return group


_add(app, demo.demo, capture.capture, init.init, measure.measure, export.export, flux.flux, compare.compare)
_add(app, locate.locate, canting.recant, canting.difference, plant.batch, trace.trace, trace.stinput)
_rig = _group("rig", "Plan a night, set the devices up, and photograph the target.")
_add(_rig, rig.devices, rig.plan, rig.live, rig.patterns, rig.screen, rig.spot)
_calibrate = _group("calibrate", "Calibrate the lens, the projector, the screen and the camera's position.")
_add(_calibrate, calibrations.board, calibrations.lens, rig.response, calibrations.screen, calibrations.position)
_import = _group("import", "Bring in another program's data.")
_add(_import, import_sofast.sofast, import_surfaces.paint, import_surfaces.points)
_study = _group("study", "Ask what sampling, errors or a whole field do to the spot.")
_add(_study, study_heliostat.spfs, study_heliostat.sensitivity, plant.field)
_design = _group("design", "Closed-form design formulas.")
_add(_design, design.cpc, design.tube, design.limits, design.temperature, design.errors)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input or usage, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page lacks some of our signs
    try:
        app(arguments, prog_name="heliofringe")
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
