"""Options that the commands on one measured heliostat share."""

from typing import Annotated

from typer import Option

Time = Annotated[str | None, Option(metavar="ISO8601", help="With its offset: 2026-06-21T12:10-07:00.")]
SunDirection = Annotated[
    tuple[float, float, float] | None, Option(metavar="E N U", help="Towards the sun, in place of a time.")
]
ReceiverWidth = Annotated[
    float | None, Option(help="Diameter of the round receiver.", show_default="catches 90 % of the design's light")
]
