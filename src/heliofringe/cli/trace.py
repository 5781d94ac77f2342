from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heliofringe import InputError, jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars

SceneFile = Annotated[Path, Argument(metavar="SCENE", help="A .toml scene or a SolTrace .stinput.")]
Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a number of the scene; may be repeated.")
]


def trace(
    scene: SceneFile,
    out: options.OutFolder,
    rays: Annotated[
        int | None,
        Option(
            min=1,
            max=10**13,
            help="Rays that strike the first stage.",
            show_default="ten million, or more for a faint receiver; fewer in each step of a sweep or series",
        ),
    ] = None,
    seed: options.Seed = 0,
    cell_m: Annotated[
        float | None, Option(help="Side of the flux map's cells.", show_default="about a hundred across")
    ] = None,
    cells: Annotated[
        tuple[int, int] | None, Option(metavar="NU NV", help="Cells along u and v, in place of a size.")
    ] = None,
    irradiance_w_m2: Annotated[
        float | None, Option(help="Direct normal irradiance.", show_default="the scene's, or 1000")
    ] = None,
    changes: Changes = None,
    sweep: Annotated[
        str | None, Option(metavar="KEY=VALUES", help="Sweep a number over A,B,C or START:STOP:COUNT.")
    ] = None,
    save_rays: Annotated[int, Option(help="Write the paths of this many rays to rays.csv.")] = 0,
    receiver: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="An element or stage that receives, by name or as 3, 1-4 or STAGE.ELEMENT; may be repeated.",
            show_default="the last stage's elements whose lit side is no mirror",
        ),
    ] = None,
    absorptivity: Annotated[
        float | None, Option(help="Share of the light that the receiver absorbs.", show_default="the scene's")
    ] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Ray-trace a scene or a SolTrace project."""
    from heliofringe.report.flux.flux_verdicts import flux_verdict

    if cell_m is not None and cells is not None:
        raise InputError("give either --cell-m or --cells")
    with progress_bars() as progress:
        result = jobs.trace(
            scene,
            out,
            rays=rays,
            seed=seed,
            cells=cells or cell_m,
            changes=_changes(changes),
            irradiance_w_m2=irradiance_w_m2,
            sweep=None if sweep is None else _assignment(sweep, "--sweep"),
            save_rays=save_rays,
            report=report,
            receiver=receiver,
            absorptivity=absorptivity,
            threads=threads,
            progress=progress,
        )
    conclude(flux_verdict(result), result.warnings, out)


def stinput(
    scene: SceneFile,
    out: Annotated[Path, Option("--out", "-o", help="The .stinput file to write.")],
    changes: Changes = None,
) -> None:
    """Write a scene as a SolTrace project."""
    conclude([], [], jobs.write_stinput(scene, out, changes=_changes(changes)))


def _changes(texts: list[str] | None) -> dict[str, float]:
    assignments = dict(_assignment(text, "--set") for text in texts or [])
    if any(len(values) > 1 for values in assignments.values()):
        raise InputError("takes one value for a key; --sweep takes several", place="--set")
    return {key: values[0] for key, values in assignments.items()}


def _assignment(text: str, option: str) -> tuple[str, list[float]]:
    key, _, values = text.partition("=")
    try:
        if ":" not in values:
            return key.strip(), [float(value) for value in values.split(",")]
        start, stop, count = values.split(":")
        if 2 <= int(count) <= 10_000:
            step = (float(stop) - float(start)) / (int(count) - 1)
            return key.strip(), [round(float(start) + index * step, 12) for index in range(int(count))]
    except ValueError:
        pass
    raise InputError(f"{text!r} is not KEY=NUMBER, KEY=A,B,C or KEY=START:STOP:COUNT", place=option)
