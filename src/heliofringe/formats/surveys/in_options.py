"""A receiver that options place, for a layout that may be in a map grid or in degrees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heliofringe.errors import InputError, blame
from heliofringe.formats.surveys.frames import SiteFrame, frame_at, is_map_sized
from heliofringe.geometry.geodesy import MapGrid, east_north_up
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target

_SAME_TOWER_M = 20.0  # a receiver this near the measurement's target shows that its [site] is its true origin


def placed_receiver(
    receiver: Target,
    measured: Target,
    site: Site | None,
    grid: MapGrid | None,
    *,
    centre_wgs84: Sequence[float] | None,
    has_own_normal: bool,
) -> tuple[Target, SiteFrame]:
    """The receiver in the site frame, and that frame: the measurement's, or else one whose origin is the receiver.

    `measured` and `site` are the measurement's. With a `grid`, a centre of map size is in it, and so is an own normal.
    """
    if centre_wgs84 is None and (grid is None or not is_map_sized(receiver.centre_m)):
        frame = SiteFrame(site, grid)
    else:
        with blame(place="receiver centre_m" if centre_wgs84 is None else "receiver centre_wgs84"):
            if centre_wgs84 is not None and len(centre_wgs84) != 3:
                raise InputError("needs latitude, longitude and height")
            position = receiver.centre_m if centre_wgs84 is None else centre_wgs84
            frame = frame_at(position, grid, is_geodetic=centre_wgs84 is not None)
        centre = np.zeros(3)
        if site is not None:
            from_site = east_north_up(frame.to_wgs84(centre), site)
            if np.linalg.norm(from_site - measured.centre_m) < _SAME_TOWER_M:
                frame, centre = replace(frame, origin=site), from_site
        receiver = replace(receiver, centre_m=centre)
    if frame.origin is not None and (has_own_normal or is_map_sized(measured.centre_m)):
        receiver = replace(receiver, normal=frame.turned(receiver.normal))
    return receiver, frame
