"""Keys that describe a camera in several of our files."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from heliofringe.arrays import Array
from heliofringe.formats.basics.toml_tables import Count, Number, Pair, Rising, Size, Table, together


def _opencv_coefficients(distortion: list[float]) -> list[float]:
    if len(distortion) not in (4, 5, 8):
        raise ValueError("needs OpenCV's 4, 5 or 8 coefficients: k1, k2, p1, p2, k3, k4, k5, k6")
    return distortion


BitDepth = Annotated[Count, Field(ge=6, le=32)]
Distortion = Annotated[list[Number], AfterValidator(_opencv_coefficients)]


class LensKeys(Table):
    focal_px: Size | None = None
    principal_px: Pair | None = None
    distortion: Distortion | None = None

    @model_validator(mode="after")
    def _scaled(self) -> Self:
        if self.focal_px is None and any(self.distortion or []):
            raise ValueError("`distortion` also needs `focal_px`")
        return self


class ResponseKeys(Table):
    response_counts: Rising | None = None
    response_levels: Rising | None = None

    @model_validator(mode="after")
    def _paired(self) -> Self:
        together(self, "response_counts", "response_levels")
        if len(self.response_counts or []) != len(self.response_levels or []):
            raise ValueError("`response_counts` and `response_levels` must be equally long")
        return self

    @property
    def response(self) -> Array | None:
        """(2, point) counts and levels."""
        return None if self.response_counts is None else np.array([self.response_counts, self.response_levels])
