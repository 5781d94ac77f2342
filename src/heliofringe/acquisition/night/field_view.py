"""The field as seen from the tower: what fits a frame, and who stands in whose way."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely

from heliofringe.acquisition.planning import frame_size_px
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig.plan_toml import Entry
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.geometry.camera import upright_camera_frame
from heliofringe.geometry.frames import bisector, unit, upright_frame
from heliofringe.geometry.grids import CORNER_SIGNS

CLEARANCE = 0.05  # of a mirror's sides, kept free all round: at 48 px a facet, over 20 px between two mirrors
_AIMING_ROUNDS = 4  # each shrinks the error by about the frame's angle
_UP = np.array([0.0, 0.0, 1.0])


class FieldView:
    """Heliostats are named by their index in `entries`. Each is taken as it stands when it shows the target."""

    def __init__(self, entries: Sequence[Entry], rig: Rig, frame_margin: float) -> None:
        """`frame_margin` is the share of the frame's shorter side that is kept free along each edge."""
        self.entries, self._target, self._position = entries, rig.target, np.array(rig.camera.position_m)
        size_px, focal_px = frame_px_of(rig), rig.camera.focal_px
        assert focal_px is not None
        # Tangents from the middle of the upright frame: to where a mirror must lie, and to where one might show.
        self._inner, self._outer = (
            np.abs(rig.camera.orientation.vectors((size_px / 2 + sign * frame_margin * size_px.min()) / focal_px))
            for sign in (-1, 1)
        )
        self._centres = np.array([entry.centre_m for entry in entries])
        self._normals = bisector(self._centres, self._position, rig.target.centre_m)
        self._facing = np.array(list(map(_corners, entries, self._normals)))
        self._reach = np.linalg.norm(self._facing - self._centres[:, None], axis=2).max(axis=1)
        self.directions = unit(self._centres - self._position)
        self.bearings = _angles(self._centres, self._position, self._ahead(self._position))[:, 0]

    def aim_at(self, members: Sequence[int], anchor: tuple[float, float] = (0.0, 0.0)) -> Array:
        """The camera's direction that puts them in the middle, or at an `anchor` from -1 (left, top) to 1."""
        points, aim = self._facing[list(members)].reshape(-1, 3), unit(self.directions[list(members)].mean(axis=0))
        for _ in range(_AIMING_ROUNDS):
            xy = self._tangents(points, aim)
            low, high = xy.min(axis=0), xy.max(axis=0)
            wanted = np.multiply(anchor, np.maximum(self._inner - (high - low) / 2, 0))
            aim = unit(aim + upright_camera_frame(np.zeros(3), aim)[:, :2] @ ((low + high) / 2 - wanted))
        return aim

    def framed(self, among: Array, aim: Array) -> Array:
        """Those of the indices `among` that lie whole within the frame's margin."""
        near = among[self.directions[among] @ aim > np.cos(np.arctan(np.hypot(*self._inner)))]
        return near[np.all(np.abs(self._tangents(self._facing[near], aim)) <= self._inner, axis=(1, 2))]

    def can_share(self, members: Sequence[int]) -> bool:
        whole = np.abs(self._tangents(self._facing[list(members)], self.aim_at(members))) <= self._inner * 1.05
        return len(members) == 1 or (bool(whole.all()) and not any(self.rivals[each] & {*members} for each in members))

    def in_the_way(self, others: Sequence[int], members: Sequence[int], aim: Array) -> bool:
        """Whether any of `others`, however turned, could show in the frame or shade the members from the target."""
        centres, reach = self._centres[list(others)], self._reach[list(others)]
        local = (centres - self._position) @ upright_camera_frame(np.zeros(3), aim)
        beyond_edges = (np.abs(local[:, :2]) - self._outer * local[:, 2:]) / np.hypot(1, self._outer)
        starts = self._centres[list(members)]
        paths, away = self._target.centre_m - starts, centres[:, None] - starts
        along = (np.sum(away * paths, axis=2) / np.sum(paths**2, axis=1)).clip(0, 1)
        beam = (1 - along) * self._reach[list(members)] + along * np.linalg.norm(self._target.size_m) / 2
        from_beam = np.linalg.norm(away - along[..., None] * paths, axis=2) - beam
        return bool(np.any(np.minimum(beyond_edges.max(axis=1), from_beam.min(axis=1)) < reach))

    @cached_property
    def rivals(self) -> list[set[int]]:
        """For each, those that it hides or is hidden by: from the camera, or from the target's centre or its foot."""
        middles = self._facing.mean(axis=1, keepdims=True)
        grown, rivals = middles + (1 + 2 * CLEARANCE) * (self._facing - middles), [set[int]() for _ in self.entries]
        foot = self._target.to_site(self._target.size_m * [0, -0.5])
        for viewpoint in (self._position, self._target.centre_m, foot):
            shapes = self._silhouettes(grown, viewpoint)
            for first, second in shapely.STRtree(shapes).query(shapes, predicate="intersects").T.tolist():
                rivals[first].add(second)
        return [own - {index} for index, own in enumerate(rivals)]

    def hidden_by_idle(self, index: int) -> tuple[float, list[int]]:
        """The share of a mirror that idle heliostats hide while they lie face up, and which they are."""
        shares, hiders = [0.0], set[int]()
        for viewpoint, facing, idle in self._idle_views:
            found = idle.query(facing[index], predicate="intersects")
            ranges = np.linalg.norm(self._centres[[index, *found]] - viewpoint, axis=1)
            if len(nearer := found[ranges[1:] < ranges[0]]):
                shares.append((shapely.union_all(idle.geometries[nearer]) & facing[index]).area / facing[index].area)
                hiders.update(nearer.tolist())
        return max(shares), sorted(hiders)

    @cached_property
    def _idle_views(self) -> list[tuple[Array, Array, shapely.STRtree]]:
        lying = np.array(list(map(_corners, self.entries, face_up(self._normals))))
        return [
            (point, self._silhouettes(self._facing, point), shapely.STRtree(self._silhouettes(lying, point)))
            for point in (self._position, self._target.centre_m)
        ]

    def _tangents(self, points: Array, aim: Array) -> Array:
        local = (points - self._position) @ upright_camera_frame(np.zeros(3), aim)
        return local[..., :2] / np.maximum(local[..., 2:], 1e-6)

    def _ahead(self, viewpoint: Array) -> Array:
        return np.mean(self._centres - viewpoint, axis=0) * [1, 1, 0] + 1e-6 * np.array([0, 1, 0])

    def _silhouettes(self, corners: Array, viewpoint: Array) -> Array:
        return shapely.convex_hull(shapely.linestrings(_angles(corners, viewpoint, self._ahead(viewpoint))))


def frame_px_of(rig: Rig) -> Array:
    if (size_px := frame_size_px(rig)) is None:
        cause = "groups need the frame's size; give [device] region_px, or [camera] principal_px"
        raise InputError(cause, file=rig.profile.path)
    return size_px


def face_up(normals: Array) -> Array:
    """Level, with the azimuth of `normals` kept."""
    return unit(_UP + 1e-3 * normals)


def _corners(entry: Entry, normal: Array) -> Array:
    """(4, 3) of the box round the glass, in the site frame."""
    design = entry.heliostat
    xy = design.bounds_m.mean(axis=0) + CORNER_SIGNS * design.size_m / 2
    return design.mount.origin(entry.centre_m, normal) + xy @ design.mount.frame(normal)[:, :2].T


def _angles(points: Array, viewpoint: Array, ahead: Array) -> Array:
    """(..., 2) bearing to the right of the level direction `ahead`, and elevation."""
    right, up, back = np.moveaxis((points - viewpoint) @ upright_frame(-ahead), -1, 0)
    return np.stack([np.arctan2(right, -back), np.arctan2(up, np.hypot(right, back))], axis=-1)
