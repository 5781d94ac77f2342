"""A night's folder: the captures that are finished, and the drafts of those that are not."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from heliofringe.acquisition.devices import CameraSettings
from heliofringe.acquisition.night.groups import Field, Group
from heliofringe.acquisition.storage import Held, patiently
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import folded, safe_name
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.capture.capture_toml import FILE_NAME, UNFINISHED
from heliofringe.formats.capture.simulated import fringes_table
from heliofringe.formats.rig.plan_toml import Entry
from heliofringe.formats.rig.unfinished_json import Unfinished, read_unfinished, write_unfinished

SUPERSEDED = "superseded.json"
_AND = "+"  # in a group's folder name, between its first id and the number of others; no id's own folder has one


@dataclass(eq=False, kw_only=True)
class Draft:
    """A capture in the making."""

    group: Group
    folder: Path
    simulated: bool
    setup: dict[str, Any] = field(default_factory=dict)  # what all poses must have in common
    takes: list[str] = field(default_factory=list)  # accepted, one for each pose
    left_out: dict[str, str] = field(default_factory=dict)  # by id, why this capture will not count for it
    elsewhere: frozenset[str] = frozenset()  # those of them that an earlier run left out, and that have their own

    @property
    def is_group(self) -> bool:
        return len(self.group.entries) > 1

    @property
    def live(self) -> list[str]:
        return [name for name in self.group.ids if name not in self.left_out]

    @property
    def waiting(self) -> list[str]:
        """Those whose outcome depends on this capture."""
        return [name for name in self.group.ids if name not in self.elsewhere]

    @property
    def is_recorded(self) -> bool:
        return bool(self.takes) and len(self.takes) == self.group.pose_count

    def adopt(self, camera: CameraSettings) -> None:
        """Takes that were made with another setup no longer count."""
        looks = [pose.look_m.tolist() for plan in self.group.plans for pose in plan.poses]
        setup = {
            "fringes": fringes_table(self.group.fringes),
            "looks_m": looks,
            "camera": [camera.serial_number, camera.bit_depth, *camera.region_px],
        }
        self.setup, self.takes = setup, self.takes if setup == self.setup else []

    def save(self, reason: str = "interrupted") -> None:
        first, *others = self.group.ids
        state = Unfinished(
            heliostat=first,
            others=others,
            simulated=self.simulated,
            reason=reason,
            setup=self.setup,
            takes=self.takes,
            left_out=self.left_out,
        )
        patiently(write_unfinished, self.folder, state)


class NightFolder:
    def __init__(self, out: Path, field: Field, say: Callable[[str], None], *, simulated: bool, alone: bool) -> None:
        """With `alone`, `out` is itself the folder of the only heliostat."""
        self.out, self._field, self._simulated, self._alone = out, field, simulated, alone
        self.finished: dict[str, Path] = {}  # by id
        self._unfinished: dict[Path, Unfinished] = {}
        self._begun: dict[Path, list[str]] = {}  # the ids in each folder that has no capture.toml
        for folder, expected in self._folders():
            try:
                patiently(self._look_into, folder, expected)
            except Held as error:
                say(f"warning: {error}")

    def drafts(self, wanted: Sequence[Entry]) -> list[Draft]:
        """For those that are not finished: as an earlier run left them, or else in new groups."""
        due = {entry.id: entry for entry in wanted if entry.id not in self.finished}
        place, drafts = {name: index for index, name in enumerate(due)}, []
        for folder, state in sorted(self._unfinished.items(), key=lambda item: -len(item[1].takes)):
            group, left_out = self._field.group_of(state.ids), dict(state.left_out) if state.takes else {}
            left_out |= {name: "it is recorded elsewhere" for name in state.ids if name not in due}
            unwanted = any(name not in place and name not in self.finished for name in state.ids)
            if group is not None and not unwanted and len(left_out) < len(state.ids):
                draft = Draft(group=group, folder=folder, simulated=self._simulated, left_out=left_out)
                draft.setup, draft.takes, draft.elsewhere = state.setup, list(state.takes), frozenset(left_out)
                drafts.append(draft)
                for name in draft.live:
                    del due[name]
        drafts += self.new_drafts(list(due.values()), {draft.folder for draft in drafts})
        return drafts if self._field.in_groups else sorted(drafts, key=lambda draft: place[draft.group.ids[0]])

    def new_drafts(self, entries: Sequence[Entry], in_use: Collection[Path] = ()) -> list[Draft]:
        groups = self._field.groups(entries)
        drafts = [
            Draft(group=each, folder=self._folder_for(each, in_use), simulated=self._simulated) for each in groups
        ]
        self._begun |= {draft.folder: draft.group.ids for draft in drafts}
        return drafts

    def note_finished(self, draft: Draft) -> None:
        self.finished |= dict.fromkeys(draft.live, draft.folder)
        self._begun.pop(draft.folder, None)

    def tidy(self) -> None:
        """A draft whose heliostats are all finished elsewhere is no longer an interrupted capture. Its frames stay."""
        for folder, ids in self._begun.items():
            if all(name in self.finished for name in ids):
                with suppress(OSError):
                    (folder / UNFINISHED).replace(folder / SUPERSEDED)

    def _folder_for(self, group: Group, in_use: Collection[Path]) -> Path:
        first, others = safe_name(group.ids[0]), len(group.entries) - 1
        if not others:
            return self.out if self._alone else self.out / first
        folders = (self.out / (f"{first}{_AND}{others}" + f".{number}" * (number > 1)) for number in count(1))
        return next(
            folder
            for folder in folders
            if folder not in in_use and (not folder.exists() or self._begun.get(folder) == group.ids)
        )

    def _folders(self) -> Iterator[tuple[Path, str | None]]:
        """Those that may hold the plan's heliostats, each with the id that it must hold, if it is not a group's."""
        if self._alone:
            yield self.out, self._field.plan.entries[0].id
            return
        names = sorted(path.name for path in self.out.iterdir()) if self.out.is_dir() else []
        present = set(map(folded, names))
        for entry in self._field.plan.entries:
            if folded(name := safe_name(entry.id)) in present:
                yield self.out / name, entry.id
        yield from ((self.out / name, None) for name in names if _AND in name)

    def _look_into(self, folder: Path, expected: str | None) -> None:
        """A folder that holds another heliostat is refused, as is a rehearsal where the real thing is wanted."""
        if (folder / FILE_NAME).exists():
            data = TomlSource.read(folder / FILE_NAME).data
            ids, simulated, state = _ids_in(data), data.get("simulated", False), None
        elif (state := read_unfinished(folder)) is not None:
            ids, simulated = state.ids, state.simulated
        else:
            return
        if simulated != self._simulated or (expected is not None and ids != [expected]):
            kind, first = "simulated" if simulated else "real", next(iter(ids), "")
            raise InputError(f"holds a {kind} capture of {first!r}; choose another folder", file=folder)
        if state is None:
            self.finished |= dict.fromkeys(ids, folder)
            with suppress(OSError):
                (folder / UNFINISHED).unlink(missing_ok=True)  # a run that was killed between its last two steps
        else:
            self._unfinished[folder], self._begun[folder] = state, ids


def _ids_in(description: Mapping[str, Any]) -> list[str]:
    tables, left_out = description.get("heliostats", [description.get("heliostat")]), description.get("leave_out")
    ids = [str(table.get("id")) for table in tables if isinstance(table, dict)] if isinstance(tables, list) else []
    return [name for name in ids if not isinstance(left_out, list) or name not in left_out]
