"""The `locate` job."""

from pathlib import Path

from heliofringe.errors import InputError, blame
from heliofringe.formats.results.spot_summaries import location_summary
from heliofringe.formats.spots.spot_photos import PhotoReader
from heliofringe.formats.spots.spots_toml import read_spots
from heliofringe.geometry.target import Target
from heliofringe.jobs.shared.common import AnyPath, working, write_findings
from heliofringe.jobs.shared.running import public_job
from heliofringe.spots.patches import locate_spot
from heliofringe.spots.spot import Spot
from heliofringe.workers import Progress

_PHOTOS_AT_ONCE = 8  # each is held in memory


@public_job
def locate(
    spots: AnyPath,
    out: AnyPath | None = None,
    *,
    cell_m: float = 0.05,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Spot]:
    """Find the spot's centre in each photo of a spots.toml.

    The target is followed from photo to photo by its edges and marks, and the daylight on it is fitted to each. The
    centre is the centroid of the light that is left, or that of a Gaussian fitted to a faint spot.

    Parameters
    ----------
    spots : path
        The spots.toml, which must describe its target.
    out : path, optional
        The folder for summary.json and report.html. Without it nothing is written.
    cell_m : float
        The size of the cells into which the target is divided, in metres.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default, one for each core.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    list of Spot
        One for each photo, in the file's order. `centroid_uv_m` is on the target and `centroid_m` in the site frame.
        They and `centroid_uncertainty_m` are in metres, and None for a photo without a spot.

    Raises
    ------
    InputError
        If a file cannot be read, the target is not described, or a photo's corners lie outside it.
    """
    photos = read_spots(Path(spots))
    reader = PhotoReader(photos)

    def find(index: int) -> Spot:
        photo = photos[index]
        with blame(spots, f"[[spots]] {index + 1}"):
            if not isinstance(photo.target, Target):
                raise InputError("needs a `target` table, here or at the top, since no measurement gives one")
            return locate_spot(reader.cells(photo, photo.target, cell_m), photo.near_uv_m)

    with working(threads, progress) as workers:
        found = list(workers.at_most(_PHOTOS_AT_ONCE).map(find, range(len(photos)), "Locating spots", len(photos)))
    if out is None:
        return found
    page, simulated = None, photos[0].simulated
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.spots.spot_report import location_findings

        page = render_page("Spots on the target", location_findings(found), simulated=simulated)
    write_findings(Path(out), "locate", {"simulated": simulated, **location_summary(found)}, page)
    return found
