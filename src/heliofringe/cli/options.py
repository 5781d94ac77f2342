"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

MeasurementFile = Annotated[Path, Argument(metavar="MEASUREMENT.h5", help="Written by `measure`.")]
OutFolder = Annotated[Path, Option("--out", "-o", help="Folder for the results.")]
Threads = Annotated[int | None, Option(min=1, help="Most threads to use.", show_default="every core")]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="Of text files that are not UTF-8, such as cp1250.", show_default="cp1252")
]
Epsg = Annotated[int | None, Option(metavar="CODE", help="The map grid of the positions, such as 32630 for UTM 30N.")]
ReceiverWgs84 = Annotated[
    tuple[float, float, float] | None,
    Option(metavar="LAT LON H", help="The receiver's centre as latitude, longitude and height."),
]
Report = Annotated[bool, Option(help="Write report.html.")]
Sampling = Annotated[Literal["mean", "point"], Option(help="Cell means, or values at the cells' centres.")]
StoredSpfs = Annotated[int, Option(help="Samples per facet side to store: a multiple of 48.")]
Integration = Annotated[Literal["least-squares", "marching"], Option(help="How slopes become heights.")]

Time = Annotated[str | None, Option(metavar="ISO8601", help="With its offset: 2026-06-21T12:10-07:00.")]
SunDirection = Annotated[
    tuple[float, float, float] | None, Option(metavar="E N U", help="Towards the sun, in place of a time.")
]
ReceiverWidth = Annotated[
    float | None, Option(help="Diameter of the round receiver.", show_default="catches 90 % of the design's light")
]
TargetName = Annotated[
    str | None, Option(metavar="NAME", help="One of the tower's targets.", show_default="the usual one")
]
Aim = Annotated[tuple[float, float], Option(metavar="U V", help="Aim point on the target.")]

Rays = Annotated[int, Option(min=1, max=10**13, help="Rays that strike the mirrors.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result, whatever the threads.")]
Sun = Annotated[Literal["pillbox", "gaussian", "buie", "jose", "measured"], Option(help="The sun's shape.")]
SunWidth = Annotated[float | None, Option(help="The pillbox's half-angle (4.65) or the Gaussian's sigma (2.73).")]
Circumsolar = Annotated[float, Option(help="Of the Buie sun.")]
Irradiance = Annotated[float, Option(help="Direct normal irradiance.")]
Reflectivity = Annotated[float, Option(help="From 0 to 1.")]
Specularity = Annotated[float, Option(help="Sigma of the reflected ray along each axis.")]
Cell = Annotated[float, Option(help="Side of the flux map's cells.")]
TracedSpfs = Annotated[int | None, Option(min=1, help="Samples per facet side.", show_default="as stored")]
FacetShadows = Annotated[bool, Option(help="Let facets shade and block one another.")]
