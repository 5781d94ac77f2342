"""How uncertain a calibrated lens is, from the [quality] table of its file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from heliofringe.arrays import Array
from heliofringe.formats.basics.toml_tables import NotNegative, Number, Table, TomlSource
from heliofringe.formats.calibration.calibration_files import FORMAT
from heliofringe.geometry.orientation import Orientation

_Two = Annotated[list[NotNegative], Field(min_length=2, max_length=2)]
_Row = Annotated[list[Annotated[Number, Field(ge=-1, le=1)]], Field(min_length=9, max_length=9)]


class _Quality(Table):
    model_config = ConfigDict(extra="ignore")
    focal_uncertainty_px: _Two = Field(default=[0.0] * 2)
    principal_uncertainty_px: _Two = Field(default=[0.0] * 2)
    distortion_uncertainty: Annotated[list[NotNegative], Field(min_length=4, max_length=8)] = Field(default=[0.0] * 5)
    correlations: Annotated[list[_Row], Field(min_length=9, max_length=9)] | None = None


class _Document(Table):
    quality: _Quality


def lens_quality(files: Iterable[Path]) -> dict[str, Any]:
    """The keys that state a lens's uncertainty, from the first of these calibration files that has any."""
    for file in files:
        source = TomlSource.read(file)
        table = source.data.get("quality")
        if isinstance(table, dict) and table.keys() & _Quality.model_fields.keys():
            quality = replace(source, data={"quality": table}).validated(_Document, FORMAT).quality
            return quality.model_dump(exclude_none=True)
    return {}


def read_lens_errors(files: Iterable[Path], orientation: Orientation) -> Array:
    """(n, 9) independent errors of one standard deviation, for the upright images.

    Without `correlations` the terms count as independent, which overstates the distortion's share.
    """
    quality = _Quality(**lens_quality(files))
    std = np.array(
        [*quality.focal_uncertainty_px, *quality.principal_uncertainty_px, *quality.distortion_uncertainty, 0]
    )
    variances, directions = np.linalg.eigh(np.eye(9) if quality.correlations is None else quality.correlations)
    errors = (directions * np.sqrt(variances.clip(0))).T * std[:9]
    focal = errors[:, :2] @ np.abs(orientation.vectors(np.eye(2)))
    errors = np.hstack([focal, orientation.vectors(errors[:, 2:4]), list(map(orientation.distortion, errors[:, 4:]))])
    return errors[errors.any(axis=1)]
