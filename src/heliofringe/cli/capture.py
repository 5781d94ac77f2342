import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from heliofringe import jobs
from heliofringe.cli import options

_RESUME = "Run the same command again to go on; all that was recorded is kept."
# Spelt out, since --help must not load the simulation.
_TROUBLES = (
    "lamps, hot-pixels, lit-tower, worn-target, relief, blinking-lamp, bands, neighbours, row-in-front, dew, clamps, "
    "facet-offsets, dished, projector-drift"
)


def capture(
    out: Annotated[
        Path, Option("--out", "-o", help="Folder for the night, with one capture for each heliostat or group.")
    ],
    rig: Annotated[Path | None, Argument(metavar="RIG.toml", help="The rig profile.")] = None,
    plan: Annotated[Path | None, Argument(metavar="PLAN.toml", help="The night plan.")] = None,
    simulate: Annotated[
        bool, Option("--simulate", help="Rehearse on the virtual rig. Without RIG and PLAN, OUT is one sample capture.")
    ] = False,
    only: Annotated[list[str] | None, Option(metavar="ID", help="Record just this heliostat; may be repeated.")] = None,
    design: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="With --simulate: rehearse the [target] and [heliostat] of this file."),
    ] = None,
    sway_mrad: Annotated[
        float | None, Option(help="With --simulate: RMS turn of the mirror about each axis, anew in every frame.")
    ] = None,
    shake_px: Annotated[
        float | None, Option(help="With --simulate: RMS shift of the image along each axis, anew in every frame.")
    ] = None,
    range_m: Annotated[
        float | None, Option(help="With --simulate: the sample heliostat's distance from the target.")
    ] = None,
    trouble: Annotated[
        list[str] | None, Option(metavar="NAME", help=f"With --simulate; may be repeated. One of: {_TROUBLES}.")
    ] = None,
    threads: options.Threads = None,
) -> None:
    """Record heliostats at night, or go on with a night that was interrupted."""
    try:
        outcomes = jobs.capture(
            rig,
            plan,
            out=out,
            simulate=simulate,
            only=only or (),
            design=design,
            sway_mrad=sway_mrad,
            shake_px=shake_px,
            range_m=range_m,
            troubles=trouble or (),
            threads=threads,
        )
    except (KeyboardInterrupt, OSError) as error:
        print(
            f"\nStopped. {_RESUME}" if isinstance(error, KeyboardInterrupt) else f"error: {error}. {_RESUME}",
            file=sys.stderr,
        )
        raise Exit(1) from None
    left = [outcome for outcome in outcomes if not outcome.finished]
    print(f"{len(outcomes) - len(left)} of {len(outcomes)} heliostats are finished in {out}")
    if left:
        print(
            *(f"not finished: {outcome.heliostat}: {outcome.note}" for outcome in left),
            _RESUME,
            sep="\n",
            file=sys.stderr,
        )
        raise Exit(1)
