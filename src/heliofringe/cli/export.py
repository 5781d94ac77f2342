from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.study_options import SunDirection, Time
from heliofringe.cli.terminal import conclude, progress_bars

Format = Literal["csv", "points", "ply", "paint", "soltrace", "tonatiuh", "tonatiuh++"]


def export(
    measurement: options.MeasurementFile,
    out: Annotated[Path, Option("--out", "-o", help="File to write; a folder for SolTrace and the Tonatiuhs.")],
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
    time: Time = None,
    sun_direction: SunDirection = None,
    target: Annotated[
        str | None, Option(metavar="NAME", help="One of the tower's targets.", show_default="the usual one")
    ] = None,
    aim_uv_m: Annotated[tuple[float, float], Option(metavar="U V", help="Aim point on the target.")] = (0.0, 0.0),
    sun: options.Sun = "pillbox",
    sun_width_mrad: options.SunWidth = None,
    circumsolar_ratio: options.Circumsolar = 0.05,
    irradiance_w_m2: options.Irradiance = 1000.0,
    reflectivity: options.Reflectivity = 1.0,
    specularity_mrad: options.Specularity = 0.0,
    facet_shadows: options.FacetShadows = False,
    threads: options.Threads = None,
) -> None:
    """Write a measurement's surfaces for other programs."""
    from heliofringe import FluxSettings

    settings = FluxSettings(
        sun=sun,
        sun_width_mrad=sun_width_mrad,
        circumsolar_ratio=circumsolar_ratio,
        irradiance_w_m2=irradiance_w_m2,
        reflectivity=reflectivity,
        specularity_mrad=specularity_mrad,
        facet_shadows=facet_shadows,
    )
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
