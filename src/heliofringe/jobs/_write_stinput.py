"""The `stinput` job."""

from pathlib import Path

from heliofringe.errors import InputError, blame
from heliofringe.formats.files import all_at_once
from heliofringe.formats.soltrace.writing import write_project
from heliofringe.jobs._common import AnyPath
from heliofringe.jobs._scenes import Changes, SceneSource, open_scene


def write_stinput(scene: SceneSource, out: AnyPath, *, changes: Changes = None) -> Path:
    """Write a scene as the SolTrace project `out`, with its surface files beside it."""
    opened, out = open_scene(scene, changes), Path(out)
    if out.suffix.lower() != ".stinput":
        raise InputError("the name of a SolTrace project must end in .stinput", file=out)
    if opened.path is not None and out.exists() and out.samefile(opened.path):
        raise InputError("is the scene itself; choose another name", file=out)
    with blame(opened.path), all_at_once():
        write_project(out, opened.scene)
    return out
