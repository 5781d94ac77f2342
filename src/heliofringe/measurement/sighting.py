"""The first steps of a measurement: map the screen, find the heliostats, and decode each one's fringes.

A heliostat is found before its fringes are decoded, because each sways on its own.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.calibration.screen_photos import screen_from_photos
from heliofringe.dots.decoding import DotFootage, decode_dots, read_dots
from heliofringe.dots.grid import DotGrid
from heliofringe.errors import InputError, blame
from heliofringe.fringes.decoding import decode
from heliofringe.fringes.footage import Footage, read_footage, split_footage
from heliofringe.fringes.unwrapping import absolute_fractions
from heliofringe.measurement.capture import Capture, Pose
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.finding.first_guess import designed_placement, first_guess, typical_look
from heliofringe.measurement.finding.group import Member, find_group
from heliofringe.measurement.finding.occlusion import without_foreign_light
from heliofringe.measurement.locating.location import Location, locate_roughly, located_at, with_frame_corners
from heliofringe.measurement.locating.placement import facet_labels, fill_outlines
from heliofringe.measurement.settling import Sight
from heliofringe.measurement.view import View, unwrapped_view
from heliofringe.workers import Workers

_MARGIN_PX, _MARGIN = 24, 0.04  # round a heliostat's part of the frames, for shake and blur; the second is of its size
_LEAST_LIT = 0.002  # of a heliostat, for a pose to be of use to it
_FRAME_PX = 3  # by which a heliostat in front hides more than its glass


@dataclass(frozen=True, eq=False)
class Found:
    """A heliostat in its frames."""

    capture: Capture
    location: Location
    footages: list[Footage]  # by pose; each is let go once it is decoded
    in_front_px: tuple[Array, ...] = ()  # the outlines (pose, facet, corner, 2) of each nearer heliostat
    warnings: tuple[str, ...] = ()


def screen_map(capture: Capture, workers: Workers, diagnostics: Diagnostics) -> ScreenMap:
    if isinstance(capture.screen, ScreenMap):
        return capture.screen
    workers.report("Mapping the screen", 0, 1)
    # The response table belongs to the measuring camera, not to the one that took these photos.
    fringes = replace(capture.fringes, response=None)
    footage = read_footage(capture.screen.recording, fringes, diagnostics.keep_frames)
    diagnostics.screen = decode(footage, None, workers=workers, on_frames=diagnostics.keep_frames)
    screen = screen_from_photos(diagnostics.screen, capture.screen, fringes, capture.target)
    diagnostics.screen_residual_m = screen.residual_m
    workers.report("Mapping the screen", 1, 1)
    return screen


def find_heliostats(
    captures: list[Capture], screen: ScreenMap, workers: Workers, diagnostics: Diagnostics
) -> list[Found | InputError]:
    """For captures that differ only in their heliostat. Each frame is read once."""
    first = captures[0]
    workers.report("Finding the heliostats", 0, 1)
    footages = [_footage(first, pose, diagnostics) for pose in first.poses]
    found: list[Found | InputError]
    if len(captures) > 1:
        found = _with_own_frames(captures, find_group(captures, footages), footages, screen)
    else:
        first = with_frame_corners(first, footages)
        found = [Found(first, locate_roughly(first, first_guess(first, footages, screen), footages), footages)]
    workers.report("Finding the heliostats", 1, 1)
    return found


def _footage(capture: Capture, pose: Pose, diagnostics: Diagnostics) -> Footage:
    if isinstance(capture.fringes, DotGrid):
        return read_dots(pose.recording, capture.fringes, pose.known_dots, diagnostics.keep_frames)
    return read_footage(pose.recording, capture.fringes, diagnostics.keep_frames)


def _with_own_frames(
    captures: list[Capture], members: list[Member | InputError], footages: list[Footage], screen: ScreenMap
) -> list[Found | InputError]:
    present = [member for member in members if isinstance(member, Member)]
    boxes = np.array([_box_px(member) for member in present]).reshape(-1, 2, 2)
    by_pose = [split_footage(footages.pop(0), boxes) for _ in range(len(footages))]
    found: list[Found | InputError] = []
    for capture, member in zip(captures, members, strict=True):
        if isinstance(member, InputError):
            found.append(member)
            continue
        index = present.index(member)
        touching = np.all((boxes[:, 0] < boxes[index, 1]) & (boxes[:, 1] > boxes[index, 0]), axis=1)
        beside = [present[other] for other in np.flatnonzero(touching) if other != index]
        found.append(_member_found(capture, member, [parts[index] for parts in by_pose], beside, screen))
    return found


def _box_px(member: Member) -> Array:
    corners = member.finding.outlines_px.reshape(-1, 2)
    margin = _MARGIN_PX + _MARGIN * np.ptp(corners, axis=0).max()
    return np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin]).astype(int)


def _member_found(
    capture: Capture, member: Member, parts: list[Footage | None], beside: list[Member], screen: ScreenMap
) -> Found | InputError:
    nearer = [other.finding.outlines_px for other in beside if other.range_m < member.range_m]
    shown = {}
    for pose, part in enumerate(parts):
        if part is not None:
            glass = fill_outlines(member.finding.outlines_px[pose] - part.origin_px, part.lit.shape)
            own = glass & part.lit & ~_hidden([each[pose] for each in nearer], part)
            if np.count_nonzero(own) > max(50, _LEAST_LIT * np.count_nonzero(glass)):
                shown[pose] = part
    if not shown:
        return InputError("no fringes show in it: it did not turn to the target, or it is hidden", place="[heliostat]")
    warnings = [
        f"Pose {pose + 1} shows no fringes in this heliostat and was left out; the poses are numbered without it."
        for pose in range(len(parts))
        if pose not in shown
    ]
    capture = replace(capture, poses=tuple(Pose(capture.poses[pose].recording) for pose in shown))
    looks = np.array([typical_look(part, screen) for part in shown.values()])
    guess = designed_placement(capture, member.guess.camera, member.guess.centre, looks)
    others_px = tuple(other.finding.outlines_px[0] for other in beside)
    location = replace(located_at(capture, guess, member.finding), others_px=others_px, anchored=member.anchored)
    in_front_px = tuple(each[list(shown)] for each in nearer)
    return Found(capture, location, list(shown.values()), in_front_px, (*member.warnings, *warnings))


def _hidden(outlines_px: list[Array], footage: Footage) -> Array:
    """A mask of the pixels behind heliostats of these outlines, gaps included."""
    mask = np.zeros(footage.lit.shape, np.uint8)
    for outlines in outlines_px:
        mask |= fill_outlines(outlines - footage.origin_px, mask.shape)
    return (cv2.dilate(mask, np.ones((2 * _FRAME_PX + 1,) * 2, np.uint8)) if outlines_px else mask).view(bool)


def first_sight(found: Found, screen: ScreenMap, workers: Workers, diagnostics: Diagnostics) -> Sight:
    placement, poses = found.location.placement, len(found.footages)
    diagnostics.location, views = found.location, []
    for pose in range(poses):
        workers.report("Decoding fringes", pose, poses)
        views.append(_view(found, pose, found.footages.pop(0), screen, workers, diagnostics))
    workers.report("Decoding fringes", poses, poses)
    shake_std_px = np.array([view.decoded.movement.aim_std_px for view in views])
    return Sight(replace(found.location, placement=replace(placement, shake_std_px=shake_std_px)), views, screen)


def _view(
    found: Found, pose: int, footage: Footage, screen: ScreenMap, workers: Workers, diagnostics: Diagnostics
) -> View:
    capture, placement = found.capture, found.location.placement
    outlines = placement.outlines(pose, -1.0) - footage.origin_px
    if isinstance(footage, DotFootage):
        with blame(place=f"[[poses]] {pose + 1}, known_dots"):
            decoded, unwrapped = decode_dots(footage, facet_labels(outlines, footage.lit.shape))
        diagnostics.poses.append(decoded)
        return unwrapped_view(decoded, unwrapped, screen, capture.target)
    visible = ~_hidden([each[pose] for each in found.in_front_px], footage)
    region = fill_outlines(outlines, visible.shape) & visible
    with blame(place=f"[[poses]] {pose + 1}"):
        decoded = decode(footage, capture.camera.full_scale, region, workers=workers, on_frames=diagnostics.keep_frames)
    decoded = without_foreign_light(replace(decoded, lit=decoded.lit & visible), placement, pose)
    diagnostics.poses.append(decoded)
    if not capture.fringes.is_absolute:
        return View(decoded)
    return unwrapped_view(decoded, absolute_fractions(decoded), screen, capture.target)
