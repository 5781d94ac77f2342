"""The capture.toml that `init` drafts: what the frames tell, with the rest commented out."""

import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_text import toml_value
from heliofringe.formats.capture.frame_folder import FoundRecording, FrameFolder
from heliofringe.formats.capture.frame_names import FrameFile, find_frames
from heliofringe.formats.capture.schema import FORMAT
from heliofringe.formats.images import count_pages
from heliofringe.fringes.patterns import AXES, Fringes
from heliofringe.fringes.recognition.extra_frames import Kind
from heliofringe.listing import first_few

_NUMBERED = re.compile(r"(.*)x(\D*?)(?:([01]|0+[01])(\D+))?([01]|0+[01])(\D*)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Draft:
    """The capture.toml that `init` drafted.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    to_fill : list of str
        What the frames cannot tell, and the user must add.
    to_check : list of str
        What was guessed.
    warnings : sequence of str
        What the user should know.
    """

    path: Path
    text: str
    found: list[str]
    to_fill: list[str]
    to_check: list[str]
    warnings: list[str]


def draft_capture(path: Path, found: FrameFolder) -> Draft:
    pose, screen = found.poses[0], found.screen
    steps, depth = pose.sequences[0].sweep.steps, max(each.bit_depth for each in pose.sequences)
    y_first = all(_in_file_order(each, 1) and not _pattern(each) for each in [*found.poses, *filter(None, [screen])])
    step_direction, to_check = _conventions(pose)
    left_out = [_left_out(kind, frames) for kind, frames in found.left_out.items()]
    if "Gray-code" in found.left_out and min(map(len, pose.layout)) == 1:
        to_check.append("The Gray code is not read, and one level of many periods does not fix the fringes' order.")
    screen_keys = "`target_corners_px`" if screen else "`image_corners_m`, or another of the ways shown"
    template = Template(files("heliofringe.formats.capture").joinpath("draft.txt").read_text(encoding="utf-8"))
    text = template.substitute(
        format=FORMAT,
        left_out="".join(f"# {''.join(filter(str.isprintable, sentence))}\n" for sentence in left_out),
        id=toml_value("".join(filter(str.isprintable, path.resolve().parent.name))[:200] or "heliostat"),
        bit_depth=depth,
        steps=steps,
        periods="\n".join(_periods(pose, axis) for axis in range(2)),
        step_direction=step_direction,
        first_axis=toml_value(AXES[y_first]),
        screen_images=f"images = {_images(screen, y_first)}"
        if screen
        else '# images = "screen/{axis}{level}_{step}.tif"',
        poses="\n".join(f"[[poses]]\nimages = {_images(each, y_first)}\n" for each in found.poses),
    )
    levels = " and ".join(f"{len(pose.levels(axis))} along {AXES[axis]}" for axis in range(2))
    return Draft(
        path=path,
        text=text,
        found=[
            f"Found {len(found.poses)} pose{'s' * (len(found.poses) > 1)} of {steps} steps; levels: {levels}.",
            *([f"{screen.name} are taken for photos of the target."] if screen else []),
        ],
        to_fill=[
            "[target] `centre_m`, `normal`, `size_m`",
            "[heliostat] `centre_m`, `rows`, `columns`, `facet_size_m`, `gap_m`, and its focal lengths if it has any",
            "[camera] `position_m`",
            "[fringes] `periods_x`, `periods_y`",
            f"[screen] {screen_keys}",
            "[site], to predict spots by the time of day",
        ],
        to_check=[f"[camera] `bit_depth` = {depth} is the least that the counts need.", *to_check],
        warnings=[*left_out, *found.warnings],
    )


def _left_out(kind: Kind, frames: list[FrameFile]) -> str:
    why = ", which repeat the first frame of a sequence," if kind == "closing" else ""
    return f"The {kind} frames{why} are left out: {first_few(list(map(str, frames)), 8)}."


def _conventions(pose: FoundRecording) -> tuple[int, list[str]]:
    """The step direction, and doubts. In a mirror, the phase should fall to the right and rise downwards."""
    if pose.levels(0)[0].sweep.direction == 1:
        return 1, ["The x fringes change down the images: set [camera] `turn_deg`, or else x and y are misnamed."]
    rightwards, downwards = pose.signs
    if rightwards == downwards:
        doubt = (
            "The fringes lie as on the target itself, not as in a mirror: set [camera] `mirrored` or `turn_deg`, or "
            "the order of [screen] `image_corners_m` if the projector mirrors its image."
        )
        return 1 if downwards else -1, [doubt]
    if rightwards:
        doubt = "The phase runs backwards, so `step_direction` is -1. If the camera was upside down instead, say that."
        return -1, [doubt]
    return 1, []


def _periods(pose: FoundRecording, axis: int) -> str:
    rates = [abs(each.sweep.rate) for each in pose.levels(axis)]
    line = f"# periods_{AXES[axis]} = [{', '.join(['...'] * len(rates))}]"
    ratios = " : ".join(f"{rate / (rates[0] or 1e-12):.2g}" for rate in rates[:3]) + " : ?" * len(rates[3:])
    return f"{line}  # in the frames, about {ratios}" if len(rates) > 1 else line


def _frames(recording: FoundRecording, first_axis: int) -> list[FrameFile]:
    return [file for axis in (first_axis, 1 - first_axis) for each in recording.levels(axis) for file in each.files]


def _in_file_order(recording: FoundRecording, first_axis: int) -> bool:
    return _frames(recording, first_axis) == [file for each in recording.sequences for file in each.files]


def _images(recording: FoundRecording, y_first: bool) -> str:
    """A pattern where one fits. Else every file, and single pages only where a file's are not all used in order."""
    if pattern := _pattern(recording):
        return toml_value(pattern)
    frames, names, index = _frames(recording, y_first), [], 0
    while index < len(frames):
        frame = frames[index]
        pages = count_pages(frame.path) if frame.page == 0 else 0
        whole = pages and frames[index : index + pages] == [FrameFile(frame.name, frame.path, n) for n in range(pages)]
        names.append(toml_value(frame.name if whole else str(frame)))
        index += pages if whole else 1
    return "[\n" + "".join(f"    {name},\n" for name in names) + "]" if len(names) > 1 else f"[{names[0]}]"


def _pattern(recording: FoundRecording) -> str | None:
    first = recording.levels(0)[0].files[0]
    parts = _NUMBERED.fullmatch(first.name)
    if not parts or first.page is not None or set("{}") & set(first.name):
        return None
    head, gap, level, between, step, tail = parts.groups()

    def field(name: str, digits: str) -> str:
        return f"{{{name}}}" if len(digits) == 1 else f"{{{name}:0{len(digits)}d}}"

    pattern = f"{head}{{axis}}{gap}{field('level', level) + between if level else ''}{field('step', step)}{tail}"
    # `measure` itself must find these frames by it, which it would not with a white frame numbered 0 before them.
    levels = [recording.levels(axis) for axis in range(2)]
    fringes = Fringes(len(levels[0][0].files), ((1.0,) * len(levels[0]), (1.0,) * len(levels[1])))
    folder = first.path.parents[first.name.count("/")]
    try:
        found = find_frames(folder, pattern, fringes, "")
    except InputError:
        return None
    return (
        pattern
        if all(file.path.samefile(levels[axis][level].files[step].path) for (axis, level, step), file in found.items())
        else None
    )
