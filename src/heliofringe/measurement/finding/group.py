"""Find each heliostat of a group from the survey, and give it its own part of the frames."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.footage import Footage
from heliofringe.geometry.camera import Camera
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.finding.group_view import aimed_at_light, facing_target, fit_camera, likely_cameras
from heliofringe.measurement.finding.heliostat import Finding, find_near
from heliofringe.measurement.locating.placement import Placement

_FIRST_REACH = 0.5  # of the heliostat's width, within which it is sought round the place that the pattern gives
_SECOND_REACH = 0.4  # of a facet's, once the others have fixed the camera
_SURVEYED_M = 0.15  # how well the places of heliostats are usually known
_MISPLACED_M = 0.5  # from its surveyed place; nearer, a survey's own error explains it
_SIZE_STD = 0.01  # of the search, the lens and the range together
_CLEARLY_BETTER = 0.2  # of a heliostat that is found just where it was surveyed
_BY_HAND = "give the outer corners of the first heliostat as [[poses]] corners_px"


@dataclass(frozen=True, eq=False)
class Member:
    """A heliostat that was found."""

    guess: Placement
    finding: Finding  # where the images have what the guess expected
    anchored: bool = False  # the group leaves no doubt of which facet is which
    warnings: tuple[str, ...] = ()

    @property
    def corner_points(self) -> Array:
        return self.guess.origins[0] + self.guess.heliostat.box_corners_m @ self.guess.frames[0].T

    @property
    def corners_px(self) -> Array:
        return self.finding.warped(self.guess.plane_pixels(0, self.guess.heliostat.box_corners_m))

    @property
    def range_m(self) -> float:
        return float(np.linalg.norm(self.guess.centre - self.guess.camera.position))

    def misplaced_m(self, camera: Camera) -> float:
        """How far its corners lie from where this camera would see them."""
        apart = np.linalg.norm(camera.project(self.corner_points) - self.corners_px, axis=1)
        return float(np.sqrt(np.mean(apart**2)) * self.range_m / camera.lens.focal_px.mean())


@dataclass(frozen=True, eq=False)
class _Reading:
    """One way to lay the survey on the frames."""

    camera: Camera
    members: list[Member | None]
    score: float


def find_group(captures: list[Capture], footages: list[Footage]) -> list[Member | InputError]:
    """`corners_px` are those of the first heliostat."""
    first = captures[0]
    cameras = [_camera_by_hand(captures, footages)] if first.corners_given else likely_cameras(captures, footages)
    best, *others = sorted((_reading(captures, footages, camera) for camera in cameras), key=lambda each: -each.score)
    if any(
        _differ(best, other) and other.score > best.score - _CLEARLY_BETTER * min(best.score, 1) for other in others
    ):
        raise InputError(
            f"the lit heliostats fit the survey in more than one way, so their ids cannot be told; {_BY_HAND}",
            place="[[heliostats]]",
        )
    agreeing = [
        each for each in best.members if each and each.misplaced_m(best.camera) < _SECOND_REACH * _facet_m(each)
    ]
    anchored = bool(np.any([each.finding.lit_sides for each in agreeing], axis=0).all()) if agreeing else False
    found: list[Member | InputError] = []
    for capture, member in zip(captures, best.members, strict=True):
        if member is None:
            found.append(_absence(facing_target(capture, best.camera), footages[0].frame_shape))
        elif not agreeing and not member.finding.lit_sides.all():
            # Nothing then vouches for its place, and it may have been matched whole rows off.
            cause = f"the lit heliostats do not lie as surveyed, and it is partly dark; check centre_m, or {_BY_HAND}"
            found.append(InputError(cause, place="[heliostat]"))
        else:
            warnings = _misplacement(member, best.camera, len(agreeing))
            found.append(replace(member, anchored=anchored and member in agreeing, warnings=warnings))
    return found


def _camera_by_hand(captures: list[Capture], footages: list[Footage]) -> Camera:
    first, camera = captures[0], aimed_at_light(captures, footages)
    guess, pixels = facing_target(first, camera), next(p.corners_px for p in first.poses if p.corners_px is not None)
    points = guess.origins[0] + guess.outer_corners @ guess.frames[0].T
    return fit_camera(camera, points, pixels, np.inf, calibrated=first.camera.focal_px is not None)


def _reading(captures: list[Capture], footages: list[Footage], camera: Camera) -> _Reading:
    calibrated = captures[0].camera.focal_px is not None

    def search(capture: Capture, camera: Camera, *, closely: bool) -> Member | None:
        guess = facing_target(capture, camera)
        width_px = np.min(guess.heliostat.size_m * guess.pixels_per_metre)
        reach_px = _SECOND_REACH * guess.facet_size_px.min() if closely else _FIRST_REACH * width_px
        scales = np.ones(1) if closely or calibrated else np.geomspace(0.92, 1.08, 5)
        finding = find_near(guess, footages, reach_px, scales)
        return None if finding is None else Member(guess, finding)

    members = [search(capture, camera, closely=False) for capture in captures]
    if not (found := [each for each in members if each]):
        return _Reading(camera, members, 0.0)
    # A heliostat that is partly dark may have been matched a facet off.
    trusted = [each for each in found if each.finding.lit_sides.all()] or found
    points, pixels = (
        np.concatenate([getattr(each, name) for each in trusted]) for name in ("corner_points", "corners_px")
    )
    tolerance_px = _SURVEYED_M * float(np.median([each.guess.pixels_per_metre.max() for each in trusted]))
    camera = fit_camera(camera, points, pixels, tolerance_px, calibrated=calibrated)
    for index, (capture, member) in enumerate(zip(captures, members, strict=True)):
        if member is None or member.misplaced_m(camera) > _SECOND_REACH * _facet_m(member):
            near = search(capture, camera, closely=True)
            whole = member is not None and member.finding.lit_sides.all()
            if member is None or not whole or (near and near.finding.match.share > 0.8 * member.finding.match.share):
                members[index] = near
    fits = [_fit(member, capture, camera) for capture, member in zip(captures, members, strict=True) if member]
    guesses = [facing_target(capture, camera) for capture in captures]
    cut = sum(1 - _share_in_frame(guess, footages[0].frame_shape) for guess in guesses)
    return _Reading(camera, members, sum(fits) - 0.5 * cut)


def _fit(member: Member, capture: Capture, camera: Camera) -> float:
    """Up to one, for a heliostat that shows clearly, at the surveyed place, and of the size that its range gives it."""
    misfit = (member.misplaced_m(camera) / np.hypot(_SURVEYED_M, capture.survey.heliostat_m)) ** 2
    if (focal_px := capture.camera.focal_px) is not None:
        zoom = member.finding.match.scale * member.guess.camera.lens.focal_px[0] / focal_px[0]
        misfit += (np.log(zoom) / _SIZE_STD) ** 2
    return member.finding.match.share / (1 + misfit)


def _facet_m(member: Member) -> float:
    return float(np.median(member.guess.heliostat.facet_sizes_m, axis=0).min())


def _differ(one: _Reading, other: _Reading) -> bool:
    """Whether the two take other light for some heliostat."""
    for own, theirs in zip(one.members, other.members, strict=True):
        if own and theirs:
            apart = np.linalg.norm(own.corners_px.mean(axis=0) - theirs.corners_px.mean(axis=0))
            if apart > 0.8 * np.ptp(own.corners_px, axis=0).min():
                return True
    return not any(own and theirs for own, theirs in zip(one.members, other.members, strict=True)) and other.score > 0


def _share_in_frame(guess: Placement, frame_shape: tuple[int, int]) -> float:
    pixels = guess.outlines(0)
    return float(np.mean(np.all((pixels >= 0) & (pixels < frame_shape[::-1]), axis=-1)))


def _absence(guess: Placement, frame_shape: tuple[int, int]) -> InputError:
    place = "({:.0f}, {:.0f}) px".format(*guess.plane_pixels(0, np.zeros(2)))
    if _share_in_frame(guess, frame_shape) < 0.5:
        return InputError(f"it lies outside the frames, at {place}; check its centre_m", place="[heliostat]")
    return InputError(
        f"no fringes show in facets like its own at {place}, where the survey puts it: it did not turn to the target, "
        "it is hidden, or its centre_m or its facets are not as described",
        place="[heliostat]",
    )


def _misplacement(member: Member, camera: Camera, witnesses: int) -> tuple[str, ...]:
    if witnesses < 2 or (apart_m := member.misplaced_m(camera)) < _MISPLACED_M:
        return ()
    return (f"It appears {apart_m:.1f} m from where its centre_m and those of the other heliostats put it; check it.",)
