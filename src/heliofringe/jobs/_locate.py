"""The `locate` job."""

from dataclasses import replace
from pathlib import Path

from heliofringe.errors import InputError, blame
from heliofringe.flux.daylight import reflected_light
from heliofringe.flux.maps import grid_shape
from heliofringe.flux.photos import TargetView
from heliofringe.flux.spots import Patches, Spot, find_patches, spot_warnings
from heliofringe.formats.files import read_bytes
from heliofringe.formats.images import decode_channels, lossy_warnings
from heliofringe.formats.spot_summaries import spot_summary
from heliofringe.formats.spots_toml import SpotPhoto, read_spots
from heliofringe.geometry.target import Target
from heliofringe.jobs._common import AnyPath, working, write_findings
from heliofringe.workers import Progress

_MOST_CELLS = 2048  # along a side of a photographed target


def locate(
    spots: AnyPath,
    out: AnyPath | None = None,
    *,
    cell_m: float = 0.05,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Spot]:
    """Find the spot's centre in each photo of a spots.toml, which must describe its target.

    With `out`, writes summary.json and report.html there.
    """
    photos = read_spots(Path(spots))

    def find(index: int) -> Spot:
        photo = photos[index]
        with blame(spots, f"[[spots]] {index + 1}"):
            if not isinstance(photo.target, Target):
                raise InputError("needs a `target` table, here or at the top, since no measurement gives one")
            return read_patches(photo, photo.target, cell_m).spot(photo.near_uv_m)

    with working(threads, progress) as workers:
        found = list(workers.map(find, range(len(photos)), "Locating spots", len(photos)))
    if out is None:
        return found
    page, simulated = None, photos[0].simulated
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.spot_report import location_findings

        page = render_page("Spots on the target", location_findings(found), simulated=simulated)
    summary = {"simulated": simulated, "spots": list(map(spot_summary, found)), "warnings": spot_warnings(found)}
    write_findings(Path(out), "locate", summary, page)
    return found


def read_patches(photo: SpotPhoto, target: Target, cell_m: float, gamma: float | None = None) -> Patches:
    """A `gamma` takes the place of what is known of the camera's response."""
    if not cell_m * _MOST_CELLS >= target.size_m.max():
        raise InputError(
            f"must be at least {target.size_m.max() / _MOST_CELLS:.2g} m on this target", place="cell size"
        )
    camera = photo.camera if gamma is None else replace(photo.camera, gamma=gamma, response=None)
    shape, data = grid_shape(target.size_m, cell_m), read_bytes(photo.image)
    image = decode_channels(data, photo.image)
    with blame(photo.image):
        view, full_scale = TargetView(camera, image.shape, photo.corners_px, shape), camera.full_scale(image)
        background = None
        if photo.background is not None:
            unlit = decode_channels(read_bytes(photo.background), photo.background)
            if unlit.shape[:2] != image.shape[:2]:
                sizes = [f"{each.shape[1]} × {each.shape[0]} px" for each in (unlit, image)]
                raise InputError(f"is {sizes[0]}, but {photo.name} is {sizes[1]}", file=photo.background)
            background = view.light(unlit, full_scale)
        reflected = reflected_light(view.light(image, full_scale), background, cell_m)
        patches = find_patches(photo.name, target, reflected, view.clipped(image, full_scale))
    return replace(patches, is_lossy=bool(lossy_warnings(photo.name, data)))
