"""The `capture` job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from heliofringe.acquisition.devices import WallClock
from heliofringe.acquisition.hardware import open_station
from heliofringe.acquisition.live import run_live_view
from heliofringe.acquisition.movers import Mover, Operator, SiteCommand
from heliofringe.acquisition.planning import plan_heliostat
from heliofringe.acquisition.rehearsal import Rehearsal, chosen_troubles, sample_rig, virtual_mirror
from heliofringe.acquisition.sequence import Outcome, Recorder, is_finished
from heliofringe.acquisition.station import Station
from heliofringe.errors import InputError, blame
from heliofringe.formats.files import make_folder, safe_name
from heliofringe.formats.plan_toml import Entry, read_plan
from heliofringe.formats.rig_toml import Rig, read_rig
from heliofringe.formats.simulated import write_truth
from heliofringe.jobs._common import AnyPath, working
from heliofringe.simulation.troubles import Troubles


def capture(
    rig: AnyPath | None = None,
    plan: AnyPath | None = None,
    *,
    out: AnyPath,
    simulate: bool = False,
    only: Sequence[str] = (),
    sway_mrad: float | None = None,
    shake_px: float | None = None,
    range_m: float | None = None,
    troubles: Sequence[str] = (),
    threads: int | None = None,
    say: Callable[[str], None] = print,
    ask: Callable[[str], str] = input,
) -> list[Outcome]:
    """Record a night: one capture folder in `out` for each heliostat of the plan, or for `only` those ids.

    Called again, it goes on where it stopped. `simulate` rehearses on the virtual rig; with neither `rig` nor
    `plan` it records the sample heliostat into `out` itself. `say` and `ask` speak with the operator.

    A rehearsal can have troubles. In every frame, the mirror turns by `sway_mrad` RMS about each axis, and the
    image shifts by `shake_px` RMS along each. `troubles` names others, such as "lit-tower" or "neighbours", as
    `--trouble` does. `range_m` puts the sample heliostat that far from the target.
    """
    out, names = Path(out), [troubles] if isinstance(troubles, str) else list(troubles)
    given = {"--sway-mrad": sway_mrad, "--shake-px": shake_px, "--range-m": range_m, "--trouble": names or None}
    for option, value in given.items():
        if value is not None and not simulate:
            raise InputError("is for rehearsals only; add --simulate, or leave it out", place=option)
    if range_m is not None and plan is not None:
        raise InputError("moves the sample heliostat only; in a plan, change `centre_m`", place="--range-m")
    site_troubles = chosen_troubles(sway_mrad, shake_px, names)
    if rig is not None and plan is not None:
        setup = read_rig(Path(rig))
        entries = read_plan(Path(plan), setup)
    elif simulate and rig is None and plan is None:
        setup, entries = sample_rig(range_m)
    else:
        raise InputError("give a rig profile and a night plan; with --simulate, both may be left out")
    with working(threads, None) as workers:
        plans = [plan_heliostat(entry, setup) for entry in _chosen(entries, only)]
        folders = {each: out if plan is None else out / safe_name(each.id) for each in plans}
        outcomes = {
            each: Outcome(each.id, folder, True, "recorded earlier")
            for each, folder in folders.items()
            if is_finished(folder, each, simulated=simulate)
        }
        waiting = [each for each in plans if each not in outcomes]
        if not waiting:
            return list(outcomes.values())
        for warning in (warning for each in waiting for warning in each.warnings):
            say(f"warning: {warning}")
        with _virtual(setup, say, site_troubles) if simulate else _real(setup, out, say, ask) as (station, mover):
            make_folder(out)
            recorder = Recorder(setup, station, mover, say, workers, simulated=simulate)
            for each in waiting:
                say(f"{each.id} ({plans.index(each) + 1} of {len(plans)}{', simulated' if simulate else ''})")
                if simulate:
                    write_truth(folders[each], virtual_mirror(each))
                outcomes[each] = outcome = recorder.record(each, folders[each])
                say(f"  {'Finished' if outcome.finished else 'NOT FINISHED'}: {outcome.note}.")
    return [outcomes[each] for each in plans]


def _chosen(entries: list[Entry], only: Sequence[str]) -> list[Entry]:
    if unknown := set(only) - {entry.heliostat.id for entry in entries}:
        raise InputError(f"there is no heliostat {min(unknown)!r} in the plan", file=entries[0].file)
    return [entry for entry in entries if not only or entry.heliostat.id in only]


@contextmanager
def _virtual(rig: Rig, say: Callable[[str], None], troubles: Troubles) -> Iterator[tuple[Station, Mover]]:
    """The site's command is not run. The real projector's response is read, to find its faults, but not used."""
    rig.profile.response()
    with blame(rig.profile.path):
        rehearsal = Rehearsal(rig, say, troubles)
    yield Station(rehearsal, rehearsal, rehearsal, rig.profile.tables), rehearsal


@contextmanager
def _real(
    rig: Rig, out: Path, say: Callable[[str], None], ask: Callable[[str], str]
) -> Iterator[tuple[Station, Mover]]:
    profile, tables = rig.profile, rig.profile.tables
    with blame(profile.path):
        command = None if tables.mover.command is None else SiteCommand(tables.mover, profile.path.parent, WallClock())
    with open_station(profile, profile.response()) as station:
        operator = Operator(ask, say, lambda: run_live_view(station.camera, station.display, tables, out, say))
        yield station, command or operator
