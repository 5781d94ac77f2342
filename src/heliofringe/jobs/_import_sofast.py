"""The `import sofast` job."""

from pathlib import Path

from heliofringe.formats.files import write_new_files
from heliofringe.formats.sofast import SofastFiles, convert_sofast
from heliofringe.jobs._common import AnyPath


def import_sofast(
    recording: AnyPath,
    out: AnyPath,
    *,
    camera: AnyPath,
    display: AnyPath,
    orientation: AnyPath,
    facet: AnyPath,
    ensemble: AnyPath | None = None,
    response: AnyPath | None = None,
) -> Path:
    """Write a SOFAST fringe recording, with its calibration and layout files, as a capture folder."""
    optional = (None if path is None else Path(path) for path in (ensemble, response))
    files = SofastFiles(Path(recording), Path(camera), Path(display), Path(orientation), Path(facet), *optional)
    write_new_files(Path(out), convert_sofast(files))
    return Path(out)
