"""The `stinput` job."""

from pathlib import Path

from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import all_at_once
from heliofringe.formats.basics.journal import warn
from heliofringe.formats.soltrace.writing import write_project
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.scenes import Changes, SceneSource, open_scene


@public_job
def write_stinput(scene: SceneSource, out: AnyPath, *, changes: Changes = None) -> Path:
    """Write a scene as a SolTrace project.

    Parameters
    ----------
    scene : path or dict
        A .toml scene, a SolTrace .stinput, or a dictionary with a scene's tables.
    out : path
        The .stinput file. Surface files go beside it.
    changes : dict, optional
        Numbers of the scene to set first, by key, each in its key's own unit.

    Returns
    -------
    Path
        `out`.

    Raises
    ------
    InputError
        If the scene cannot be read, or holds something that SolTrace cannot.
    """
    opened, out = open_scene(scene, changes), Path(out)
    if out.suffix.lower() != ".stinput":
        raise InputError("the name of a SolTrace project must end in .stinput", file=out)
    if opened.path is not None and out.exists() and out.samefile(opened.path):
        raise InputError("is the scene itself; choose another name", file=out)
    with blame(opened.path), all_at_once():
        write_project(out, opened.scene)
    for warning in opened.scene.warnings:
        warn(warning)
    return out
