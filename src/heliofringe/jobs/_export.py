"""The `export` job."""

from pathlib import Path
from typing import Literal

import numpy as np

from heliofringe.errors import InputError
from heliofringe.formats.tables import write_surfaces
from heliofringe.jobs._common import AnyPath, as_measurement, working
from heliofringe.measurement.result import Measurement


def export(
    measurement: Measurement | AnyPath,
    out: AnyPath,
    *,
    format: Literal["csv"] = "csv",
    spfs: int = 48,
    sampling: Literal["mean", "point"] = "mean",
    threads: int | None = None,
) -> Path:
    """Write the seen facets' surfaces at `spfs` samples per side: cell means, or values at the cells' centres."""
    if format != "csv":
        raise InputError(f"must be 'csv', not {format!r}", place="format")
    measurement, source = as_measurement(measurement)
    out = Path(out)
    if source is not None and out.exists() and out.samefile(source):
        raise InputError("is the measurement itself; choose another name for the export", file=out)
    with working(threads, None):
        write_surfaces(out, measurement.resampled(spfs, sampling=sampling), np.flatnonzero(measurement.seen).tolist())
    return out
