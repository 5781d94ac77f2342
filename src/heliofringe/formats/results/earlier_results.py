"""Results that a command is about to replace, and that are not its own, are kept under other names."""

import json
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from heliofringe.formats.basics.files import pending, refuse_input, safe_name, set_aside
from heliofringe.listing import first_few

SUMMARY, REPORT = "summary.json", "report.html"
EXPORT_RECORD = "export.json"  # not summary.json, so that an export's folder may be the measurement's own
_SCRATCH = ("diagnostic.png",)  # explains a failure, and is no result
_MOST_RECORD_BYTES = 2**28


@dataclass(frozen=True)
class Maker:
    """Whose results a file holds."""

    command: str
    heliostat: str | None = None

    @classmethod
    def of(cls, command: Any, summary: dict[str, Any]) -> "Maker":
        heliostat = summary.get("heliostat")
        return cls(str(command), heliostat if isinstance(heliostat, str) else None)

    @property
    def label(self) -> str:
        """A part of a file name, with no dot."""
        words = [*self.command.split(), *([] if self.heliostat is None else [self.heliostat])]
        return safe_name("-".join(words).replace(".", "_"))

    def __str__(self) -> str:
        return f"`{self.command}`" + ("" if self.heliostat is None else f" for heliostat {self.heliostat}")


@dataclass(frozen=True)
class Record:
    """A summary, and the files that it vouches for."""

    maker: Maker
    files: tuple[str, ...] | None  # None where it lists none, as the first release's did not

    @classmethod
    def read(cls, path: Path) -> "Record | None":
        """None for a file that is no summary of ours."""
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            if path.is_file() and path.stat().st_size <= _MOST_RECORD_BYTES:
                summary = json.loads(path.read_bytes())
                maker, files = Maker.of(summary["command"], summary), summary.get("files")
                return cls(maker, tuple(map(str, files)) if isinstance(files, list) else None)
        return None


def maker_of(folder: Path, name: str) -> Maker | None:
    """By the folder's summary.json or export.json, or by a summary that was kept there."""
    return _owners(folder, [name], guess=False)[name][0]


def keep_others(folder: Path, maker: Maker | None) -> list[str]:
    """Within `all_at_once`, after its other files: set aside those that would be lost. Returns what to say.

    Only the results that the folder's summary.json ascribes to the same `maker` are replaced.
    """
    names = [*([] if maker is None else [SUMMARY]), *pending(folder)]
    names = [name for name in dict.fromkeys(names) if name not in _SCRATCH and (folder / name).is_file()]
    doomed: dict[Maker | None, list[str]] = {}
    for name, (owner, is_latest) in _owners(folder, names, guess=True).items():
        refuse_input(folder / name)
        if not (is_latest and owner == maker):
            doomed.setdefault(owner, []).append(name)
    taken: set[Path] = set()
    return [_keep(folder, own, owner, taken) for owner, own in doomed.items()]


def _owners(folder: Path, names: list[str], *, guess: bool) -> dict[str, tuple[Maker | None, bool]]:
    """Each file's maker, and whether that is summary.json's. With `guess`, one that lists none has all the rest."""
    latest = Record.read(folder / SUMMARY) if names else None
    listed = () if latest is None else (SUMMARY, REPORT, *(latest.files or ()))
    kept = _other_records(folder) if set(names) - set(listed) else []
    owners: dict[str, tuple[Maker | None, bool]] = {}
    for name in names:
        makers = (
            record.maker
            for label, record in kept
            if name in (record.files or ()) and not labelled(folder / name, label).exists()
        )
        earlier = None if name in listed else next(makers, None)
        if latest is not None and (name in listed or (guess and earlier is None and latest.files is None)):
            owners[name] = latest.maker, True
        else:
            owners[name] = earlier, False
    return owners


def _other_records(folder: Path) -> list[tuple[str, Record]]:
    """With their labels: an export's, then the kept summaries from the newest on."""
    export = Record.read(folder / EXPORT_RECORD)
    paths = sorted(filter(Path.is_file, folder.glob("summary.*.json")), key=lambda path: -path.stat().st_mtime_ns)
    kept = [(path.name.split(".")[1], record) for path in paths if (record := Record.read(path))]
    return kept if export is None else [(export.maker.label, export), *kept]


def labelled(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}.{label}{path.suffix}")


def free_label(paths: list[Path], label: str, taken: set[Path] | None = None) -> str:
    """Numbered if need be, so that nothing that was kept before is replaced."""

    def is_free(each: str) -> bool:
        return not any(new.exists() or new in (taken or ()) for new in (labelled(path, each) for path in paths))

    return next(filter(is_free, (label if number == 1 else f"{label}-{number}" for number in count(1))))


def _keep(folder: Path, names: list[str], owner: Maker | None, taken: set[Path]) -> str:
    paths = [folder / name for name in names]
    label = free_label(paths, "earlier" if owner is None else owner.label, taken)
    for path in paths:
        set_aside(path, new := labelled(path, label))
        taken.add(new)
    whose = "Files that were there" if owner is None else f"The earlier results of {owner}"
    return f"{whose} are kept in {folder} as {first_few([labelled(path, label).name for path in paths], 12)}."
