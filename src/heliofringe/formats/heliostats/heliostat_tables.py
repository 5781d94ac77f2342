"""The [heliostat] table that describes a design, for the files that we write."""

from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.surveys.site_axes import Axes, signs
from heliofringe.geometry.heliostat import Facet, Grid, Heliostat


def heliostat_table(heliostat: Heliostat, centre_m: Array, axes: Axes = "east-north-up") -> dict[str, Any]:
    """It names no other file. `centre_m` is in the site frame, and is written in `axes`."""
    table: dict[str, Any] = {"id": heliostat.id, "centre_m": (signs(axes) * centre_m).tolist()}
    facets = [_facet_table(facet) for facet in heliostat.facets]
    grid, first = heliostat.grid, {key: value for key, value in facets[0].items() if key != "centre_m"}
    alike = all(facet == {**first, "centre_m": [*facet["centre_m"][:2], 0.0]} for facet in facets)
    if grid is not None and alike and "normal" not in first and np.allclose(heliostat.bounds_m.sum(axis=0), 0):
        table |= _grid_keys(grid)
        table |= {key if key.startswith("screw") else f"facet_{key}": value for key, value in first.items()}
    else:
        table["facets"] = facets
    if heliostat.focal_length_m is not None:
        table["focal_length_m"] = heliostat.focal_length_m
    if (rule := heliostat.off_axis) is not None:
        table["off_axis"] = {"time": rule.time, "aim_m": (signs(axes) * rule.aim_m).tolist()}
    if (mount := heliostat.mount).pivot_offset_m:
        table["pivot_offset_m"] = mount.pivot_offset_m
    if mount.kind == "tilt-roll":
        table.update(mount=mount.kind, axis_azimuth_deg=mount.axis_azimuth_deg)
    if heliostat.limits:
        table["limits"] = dict(heliostat.limits)
    return table


def _grid_keys(grid: Grid) -> dict[str, Any]:
    pitches = np.diff(grid.column_x_m), -np.diff(grid.row_y_m)
    across, down = (
        np.unique((pitch - side).round(9) + 0.0).tolist() or [0.0]
        for pitch, side in zip(pitches, grid.facet_size_m, strict=True)
    )
    counts = {"rows": grid.rows, "columns": grid.columns}
    if len(across) == len(down) == 1:
        return {**counts, "gap_m": across + down}
    return {**counts, "column_x_m": grid.column_x_m.tolist(), "row_y_m": grid.row_y_m.tolist()}


def _facet_table(facet: Facet) -> dict[str, Any]:
    outline = facet.outline
    table: dict[str, Any] = {"centre_m": facet.centre_m.tolist()}
    if facet.normal is not None:
        table["normal"] = facet.normal.tolist()
    if outline.diameter_m is not None:
        table["diameter_m"] = outline.diameter_m
    elif outline.is_centred_rectangle:
        table["size_m"] = outline.size_m.tolist()
    else:
        table["outline_m"] = outline.corners_m.tolist()
    if facet.focal_length_m is not None:
        table["focal_length_m"] = facet.focal_length_m
    if facet.screws is not None:
        table.update(screws_m=facet.screws.positions_m.tolist(), screw_pitch_mm=1e3 * facet.screws.pitch_m)
    return table
