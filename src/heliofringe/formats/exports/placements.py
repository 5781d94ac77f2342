"""Where the parts of a scene belong, as Tonatiuh and Tonatiuh++ state it: a translation, an axis and an angle."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.geometry.frames import shortest_rotation
from heliofringe.measurement.result import Measurement

_FAR_M = 5000.0


class Placement(NamedTuple):
    node: str
    parent: str
    origin: Array  # (3,) in the parent's frame
    frame: Array  # (3, 3)

    def rotation(self, *, degrees: bool) -> list[float]:
        """The axis, then the angle."""
        vector = Rotation.from_matrix(self.frame).as_rotvec(degrees=degrees)
        angle = float(np.linalg.norm(vector))
        return [*(vector / angle).tolist(), angle] if angle else [0.0, 0.0, 1.0, 0.0]


def facet_name(number: int) -> str:
    """Of its node, and of its files."""
    return f"facet_{number:02d}"


def piece_names(number: int, pieces: int) -> list[str]:
    """Of the files of a facet that had to be split."""
    return [facet_name(number) + (f"_{piece}" if pieces > 1 else "") for piece in range(1, pieces + 1)]


def facet_placements(measurement: Measurement) -> list[Placement]:
    centres, frames = measurement.facet_centres_m, shortest_rotation(measurement.canting_normals)
    seen = np.flatnonzero(measurement.seen).tolist()
    return [Placement(facet_name(facet + 1), "heliostat", centres[facet], frames[facet]) for facet in seen]


def site_placements(measurement: Measurement, sun: Array, aim_uv_m: Array) -> tuple[Array, list[Placement]]:
    """The scene's origin in the site frame, then the target and the tracking heliostat."""
    target = measurement.target
    centre, frame = measurement.heliostat.mount.track(measurement.centre_m, sun, target.to_site(aim_uv_m))
    origin = local_origin(target.centre_m)
    return origin, [
        Placement("target", "", target.centre_m - origin, target.frame),
        Placement("heliostat", "", centre - origin, frame),
    ]


def local_origin(point: Array) -> Array:
    """The site's own origin, or one near `point` if that lies as far off as on a map grid.

    Both Tonatiuhs keep positions in single precision, and SolTrace starts its rays 10 km from the first stage's origin.
    """
    return point.round() if np.linalg.norm(point) > _FAR_M else np.zeros(3)


def write_placements(path: Path, placements: list[Placement], *, degrees: bool) -> None:
    angle = "angle_deg" if degrees else "angle_rad"
    rows = ([part.node, part.parent, *part.origin.tolist(), *part.rotation(degrees=degrees)] for part in placements)
    write_rows(path, ["node", "parent", "x_m", "y_m", "z_m", "axis_x", "axis_y", "axis_z", angle], rows)
