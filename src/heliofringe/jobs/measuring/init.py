"""The `init` job."""

from pathlib import Path

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve, write_text
from heliofringe.formats.capture.capture_toml import FILE_NAME
from heliofringe.formats.capture.draft import Draft, draft_capture
from heliofringe.formats.capture.frame_folder import scan_folder
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.workers import Progress


@public_job
def init(folder: AnyPath, *, threads: int | None = None, progress: Progress | None = None) -> Draft:
    """Recognise the fringe sequences in a folder of images, and draft its capture.toml. None is ever replaced.

    White, black, Gray-code and closing frames are left out. Every other frame must belong to a sequence.

    Parameters
    ----------
    folder : path
        One heliostat's images, in it or in the folders just below it.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    Draft
        The file's `path`, and lists of sentences: `found`, `to_fill`, `to_check` and `warnings`.

    Raises
    ------
    InputError
        If the folder has a capture.toml, or if its frames are not whole sequences along both axes.
    """
    folder = Path(folder)
    if (path := resolve(folder, FILE_NAME)).exists():
        raise InputError("exists already; move it away to have a new one drafted", file=path)
    with working(threads, progress) as workers:
        draft = draft_capture(path, scan_folder(folder, workers))
    write_text(path, draft.text)
    return draft
