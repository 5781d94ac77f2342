"""The keys of [heliostat.limits], against which a measurement is accepted. docs/acceptance.md defines the figures."""

from typing import Annotated

from pydantic import AfterValidator

from heliofringe.formats.basics.toml_tables import Positive, Size, Table


def _least_first(ends: list[float]) -> list[float]:
    if ends[0] >= ends[1]:
        raise ValueError("give the least focal length first, and a greater one second")
    return ends


def _a_share(share: float) -> float:
    if share > 1:
        raise ValueError(f"must be a share of at most 1, such as 0.95 for 95 %, not {share:g}")
    return share


_FocalRange = Annotated[Size, AfterValidator(_least_first)]
_Share = Annotated[Positive, AfterValidator(_a_share)]


class LimitsTable(Table):
    canting_rms_mrad: Positive | None = None
    canting_max_mrad: Positive | None = None
    slope_with_canting_x_mrad: Positive | None = None
    slope_with_canting_y_mrad: Positive | None = None
    slope_without_canting_x_mrad: Positive | None = None
    slope_without_canting_y_mrad: Positive | None = None
    focal_length_m: _FocalRange | None = None
    facet_focal_length_m: _FocalRange | None = None
    facet_focal_length_percent: Positive | None = None
    coverage: _Share | None = None
