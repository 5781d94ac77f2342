"""The command line. Each command is one call into `heliofringe.jobs`."""

import io
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from heliofringe._version import __version__
from heliofringe.cli import compare, demo, design, export, flux, import_sofast, measure, trace
from heliofringe.cli.groups import calibrators, importers, studies
from heliofringe.errors import InputError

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


for command in (demo.demo, measure.measure, export.export, flux.flux, compare.compare, trace.trace, trace.stinput):
    app.command()(command)
importers.command()(import_sofast.sofast)
for module in iter_modules(__path__):
    if register := getattr(import_module(f"{__name__}.{module.name}"), "register", None):
        register(app)
app.add_typer(calibrators, name="calibrate")
app.add_typer(importers, name="import")
app.add_typer(studies, name="study")
app.add_typer(design.app, name="design")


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
