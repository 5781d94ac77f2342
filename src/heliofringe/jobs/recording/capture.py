"""The `capture` job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from heliofringe.acquisition.devices import WallClock
from heliofringe.acquisition.hardware import open_station
from heliofringe.acquisition.invented_rigs import rig_for_design, sample_rig
from heliofringe.acquisition.live import run_live_view
from heliofringe.acquisition.movers import Head, Operator, SiteCommand
from heliofringe.acquisition.night.drafts import Draft, NightFolder
from heliofringe.acquisition.night.fleet import Fleet
from heliofringe.acquisition.night.groups import Field, require_lens
from heliofringe.acquisition.night.review import Background
from heliofringe.acquisition.night.schedule import Night, Outcome
from heliofringe.acquisition.night.timing import hours_and_minutes
from heliofringe.acquisition.prompts import window_prompt
from heliofringe.acquisition.rehearsal import Rehearsal, chosen_range, chosen_troubles, virtual_mirror
from heliofringe.acquisition.sequence import Recorder
from heliofringe.acquisition.station import Station
from heliofringe.acquisition.storage import Held, patiently
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import make_folder
from heliofringe.formats.capture.simulated import write_truth
from heliofringe.formats.rig.plan_toml import Entry, NightPlan, read_plan
from heliofringe.formats.rig.rig_toml import Rig, read_rig
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.simulation.troubles import Troubles

LOG_NAME = "night.csv"


@public_job
def capture(
    rig: AnyPath | None = None,
    plan: AnyPath | None = None,
    *,
    out: AnyPath,
    simulate: bool = False,
    only: Sequence[str] = (),
    design: AnyPath | None = None,
    sway_mrad: float | None = None,
    shake_px: float | None = None,
    range_m: float | None = None,
    troubles: Sequence[str] = (),
    threads: int | None = None,
    say: Callable[[str], None] = print,
    ask: Callable[[str], str] = input,
) -> list[Outcome]:
    """Record a night, or go on with one that was interrupted.

    Parameters
    ----------
    rig : path, optional
        The rig profile, which describes the tower and its devices.
    plan : path, optional
        The night plan, which lists the heliostats. A rehearsal may leave out both files; it then records one
        heliostat into `out`.
    out : path
        The night's folder. It gets a capture folder for each heliostat, or for each group.
    simulate : bool
        Rehearse on the virtual rig, and write each heliostat's truth beside its frames.
    only : sequence of str
        The ids of the heliostats to record; by default, all.
    design : path, optional
        For a rehearsal without a plan: a file with [target] and [heliostat], such as a capture.toml, to record in
        place of the sample heliostat.
    sway_mrad : float, optional
        For a rehearsal: RMS turn of each mirror about each axis, anew in every frame, in mrad.
    shake_px : float, optional
        For a rehearsal: RMS shift of the image along each axis, anew in every frame, in pixels.
    range_m : float, optional
        For a rehearsal of the sample heliostat: its distance from the target, in metres.
    troubles : sequence of str
        For a rehearsal: further troubles of a site, such as "lit-tower" or "neighbours".
    threads : int, optional
        By default, one for each core. With two or more, captures are measured while the next ones are recorded.
    say : callable
        Tells the operator a line.
    ask : callable
        Shows the operator a request, and returns the answer.

    Returns
    -------
    list of Outcome
        What became of each heliostat, in the plan's order.

    Raises
    ------
    InputError
        If a file or an option cannot be used, or `out` holds another night.
    OSError
        If a device stops working, the disk is full, or the projector has moved beyond the profile's limit. All that
        was recorded is kept.
    """
    out, names = Path(out), [troubles] if isinstance(troubles, str) else list(troubles)
    given = {"--sway-mrad": sway_mrad, "--shake-px": shake_px, "--range-m": range_m, "--trouble": names or None}
    for option, value in {**given, "--design": design}.items():
        if value is not None and not simulate:
            raise InputError("is for rehearsals only; add --simulate, or leave it out", place=option)
    site_troubles = chosen_troubles(sway_mrad, shake_px, names)
    setup, night_plan = _read(rig, plan, design, range_m, simulate=simulate)
    require_lens(night_plan, setup)
    with working(threads, None) as workers:
        field, wanted = Field(night_plan, setup), _chosen(night_plan, [only] if isinstance(only, str) else only)
        folder = NightFolder(out, field, say, simulated=simulate, alone=plan is None)
        outcomes = {name: Outcome(name, path, True, "recorded earlier") for name, path in folder.finished.items()}
        if due := [entry for entry in wanted if entry.id not in outcomes]:
            field.check(due)
            for warning in field.warnings(due):
                say(f"warning: {warning}")
            drafts = folder.drafts(wanted)
            devices = _virtual(field, say, site_troubles) if simulate else _real(field, out, say, ask)
            with devices as (station, fleet), closing(Background(workers.threads, station.clock)) as background:
                make_folder(out)
                night = Night(folder, Recorder(station, fleet, say), background, say, _write_truths)
                night.run(drafts)
            outcomes |= night.outcomes
    folder.tidy()
    if field.in_groups:
        _write_log(out, [outcomes[entry.id] for entry in night_plan.entries if entry.id in outcomes])
    return [outcomes[entry.id] for entry in wanted]


def _read(
    rig: AnyPath | None, plan: AnyPath | None, design: AnyPath | None, range_m: float | None, *, simulate: bool
) -> tuple[Rig, NightPlan]:
    if range_m is not None and (plan is not None or design is not None):
        raise InputError("moves the sample heliostat only; in a file, change `centre_m`", place="--range-m")
    if design is not None and (rig is not None or plan is not None):
        raise InputError("takes the place of a rig profile and a plan; in a plan, use [design]", place="--design")
    if rig is not None and plan is not None:
        return (setup := read_rig(Path(rig))), read_plan(Path(plan), setup)
    if not simulate or rig is not None or plan is not None:
        raise InputError("give a rig profile and a night plan; with --simulate, both may be left out")
    return sample_rig(chosen_range(range_m)) if design is None else rig_for_design(Path(design))


def _chosen(plan: NightPlan, only: Sequence[str]) -> list[Entry]:
    if unknown := set(only) - {entry.id for entry in plan.entries}:
        raise InputError(f"there is no heliostat {min(unknown)!r} in the plan", file=plan.entries[0].file)
    return [entry for entry in plan.entries if not only or entry.id in only]


def _write_truths(draft: Draft) -> None:
    for plan in draft.group.plans if draft.simulated else ():
        patiently(write_truth, draft.folder, virtual_mirror(plan), in_group=draft.is_group)


def _write_log(out: Path, outcomes: list[Outcome]) -> None:
    """Where to find each heliostat. A spreadsheet that has the last one open is no reason to fail."""
    rows = [[each.heliostat, each.folder.name, "yes" if each.finished else "no", each.note] for each in outcomes]
    with suppress(Held):
        patiently(write_rows, out / LOG_NAME, ["heliostat", "folder", "finished", "note"], rows)


@contextmanager
def _virtual(field: Field, say: Callable[[str], None], troubles: Troubles) -> Iterator[tuple[Station, Fleet]]:
    """The site's commands are not run. The real projector's response is read, to find its faults, but not used."""
    profile = field.rig.profile
    profile.response()
    with blame(profile.path):
        devices = Rehearsal(field.rig, say, troubles, field)
    yield Station(devices, devices, devices, profile.tables), Fleet(field, devices, devices.aim, say)
    say(f"On the rehearsal's simulated clock, this took {hours_and_minutes(devices.tower.time_s)}.")


@contextmanager
def _real(
    field: Field, out: Path, say: Callable[[str], None], ask: Callable[[str], str]
) -> Iterator[tuple[Station, Fleet]]:
    profile, tables = field.rig.profile, field.rig.profile.tables
    with blame(profile.path):
        site = SiteCommand(tables.mover, profile.path.parent, WallClock())
    with closing(site), open_station(profile, profile.response(), say) as station:
        site.clock = station.clock
        ask = window_prompt(station.display, ask)
        operator = Operator(ask, say, lambda: run_live_view(station.camera, station.display, tables, out, say))
        head: Head | None = None  # the camera is fixed, or the heliostats' command turns it
        if tables.mover.camera_command is not None:
            head = site.aim
        elif tables.mover.command is None:
            head = operator.aim_meanwhile
        elif field.in_groups and not tables.mover.command_aims_camera:
            head = operator.aim
        yield station, Fleet(field, operator if tables.mover.command is None else site, head, say)
