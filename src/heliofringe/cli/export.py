from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings

Format = Literal["csv", "points", "ply", "paint", "soltrace", "tonatiuh", "tonatiuh++"]


@partial(with_flux_settings, without=["rays", "seed", "cell_m", "spfs", "sampling"])
def export(
    measurement: options.MeasurementFile,
    out: Annotated[Path, Option("--out", "-o", help="File to write; a folder for SolTrace and the Tonatiuhs.")],
    settings: "FluxSettings",
    format: Annotated[
        Format, Option(help="csv holds each facet's cells; points, ply and paint hold points and normals.")
    ] = "csv",
    facet: Annotated[
        list[int] | None, Option(metavar="N", help="Only this facet; repeat for more.", show_default="all seen")
    ] = None,
    spfs: Annotated[
        int | None, Option(help="Samples per facet side.", show_default="48, or more if a spot needs it")
    ] = None,
    sampling: options.Sampling = "mean",
    canting: Annotated[Literal["measured", "design"], Option(help="How the facets are tilted.")] = "measured",
    surface_files: Annotated[Literal["fed", "sht"], Option(help="For SolTrace: heights, or slopes.")] = "fed",
    time: options.Time = None,
    sun_direction: options.SunDirection = None,
    target: options.TargetName = None,
    aim_uv_m: options.Aim = (0.0, 0.0),
    threads: options.Threads = None,
) -> None:
    """Write a measurement's surfaces for other programs."""
    with progress_bars() as progress:
        written = jobs.export(
            measurement,
            out,
            format=format,
            facets=facet or None,
            spfs=spfs,
            sampling=sampling,
            canting=canting,
            surface_files=surface_files,
            time=time,
            sun_direction=sun_direction,
            target=target,
            aim_uv_m=aim_uv_m,
            settings=settings,
            threads=threads,
            progress=progress,
        )
    verdict = (
        f"{len(written.facets)} {'facet' if len(written.facets) == 1 else 'facets'} at {written.spfs} samples per side."
    )
    conclude([verdict], written.warnings, written.path)
