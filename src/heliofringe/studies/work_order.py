"""What is asked of a work order, and what it holds."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.measurement.result import Measurement
from heliofringe.studies.relative_canting import rms_angle

Goal = Literal["design", "on-axis", "off-axis", "year"]
Hold = Literal["normal", "majority"]
Period = Literal["year", "time", "design", "on-axis"]
Omission = Literal["not_seen", "near_goal", "too_small", "loses_power"]  # why a facet has no step


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    goal: Goal = "design"
    sun_direction: Array | None = None  # the off-axis goal's; for the others, one more sun to state the gain for
    focal_length_m: float | None = None  # of the on-axis goal: the design's, or else the range
    hold: Hold = "normal"
    least_mrad: float = 0.05  # smaller corrections are not worth a visit
    skip_losses: bool = False  # steps that lose power are left out, though the goal is then not reached
    receiver_width_m: float | None = None

    def __post_init__(self) -> None:
        for place, value, choices in (("goal", self.goal, get_args(Goal)), ("hold", self.hold, get_args(Hold))):
            if value not in choices:
                raise InputError(f"must be one of {', '.join(choices)}, not {value!r}", place=place)
        if self.goal == "off-axis" and self.sun_direction is None:
            cause = "off-axis canting needs a time (--time) or the sun's direction (--sun-direction)"
            raise InputError(cause, place="goal")
        if self.focal_length_m is not None and self.goal != "on-axis":
            raise InputError("goes with the on-axis goal only", place="focal length")
        if self.focal_length_m is not None and not 1 <= self.focal_length_m <= 10_000:
            raise InputError(f"must be from 1 to 10,000 m, not {self.focal_length_m}", place="focal length")
        if not 0 <= self.least_mrad <= 100:
            raise InputError(f"must be from 0 to 100, not {self.least_mrad}", place="least_mrad")


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustment:
    """One facet's step. Forwards is away from someone behind the mirror."""

    facet: int  # from 0
    lean: Array  # (2,) change of its normal's x and y that the turns make
    places_m: Array  # (place, 2) in the facet frame: its screws, or marks on its edge where it has none
    travel_m: Array  # (place,) forwards, to reach the goal exactly
    eighths: Array | None  # (place,) of a turn, forwards; None without screws
    gain_w: float


@dataclass(frozen=True)
class Gain:
    """Traced power on the receiver."""

    now_w: float
    after_w: float
    reaimed_w: float  # with no facet touched, once tracking makes up for their mean lean
    intercept_now: float
    intercept_after: float

    @property
    def gain_w(self) -> float:
        return self.after_w - self.now_w


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkOrder:
    """Which facets to turn, and what that gains.

    Attributes
    ----------
    goal_normals : array (facet, 3)
        The canting that it aims for, in the heliostat's frame.
    gain : object
        It has the power on the receiver in watts: `now_w`, `after_w`, and their difference `gain_w`.
    energy_gain_kwh : float
        In a year of clear skies; NaN without a site.
    warnings : sequence of str
        What the user should know.
    """

    measurement: Measurement  # with the screws that were used
    request: Request  # an on-axis design counts as the on-axis goal, with the focal length that was used
    goal_normals: Array  # (facet, 3)
    wanted: Array  # (facet, 2) change of each normal's x and y that would reach the goal; NaN where unseen
    adjustments: list[Adjustment]  # most valuable first
    left_out: dict[int, Omission]  # every other facet
    receiver_width_m: float
    gains: dict[Period, Gain]  # the first is the one by which the adjustments are valued
    energy_gain_kwh: float  # in a year of clear skies; NaN without a site
    warnings: tuple[str, ...]

    @property
    def gain(self) -> Gain:
        return next(iter(self.gains.values()))

    @property
    def moves(self) -> Array:
        """(facet, 2) the adjustments' leans: zero for the facets that are left alone, and NaN where unseen."""
        moves = 0 * self.wanted
        for adjustment in self.adjustments:
            moves[adjustment.facet] = adjustment.lean
        return moves

    @property
    def error_now(self) -> float:
        """RMS angle from the goal."""
        return rms_angle(self.wanted)

    @property
    def error_after(self) -> float:
        return rms_angle(self.wanted - self.moves)

    @property
    def mean_turn(self) -> float:
        """By how much the work turns the mirror as a whole. The beam turns by up to twice this."""
        seen = self.measurement.seen
        return float(np.linalg.norm(np.average(self.moves[seen], 0, self.measurement.heliostat.areas_m2[seen])))

    @property
    def pitch_m(self) -> float | None:
        """That of all screws, if they have one."""
        pitches = {facet.screws.pitch_m for facet in self.measurement.heliostat.facets if facet.screws is not None}
        return pitches.pop() if len(pitches) == 1 else None

    @property
    def losses(self) -> list[Adjustment]:
        """The last steps, which serve the goal and cost power."""
        return [adjustment for adjustment in self.adjustments if adjustment.gain_w < 0]

    def omitted(self, reason: Omission) -> list[int]:
        """The numbers, from 1, of the facets that are left out for this reason."""
        return [facet + 1 for facet, own in sorted(self.left_out.items()) if own == reason]
