"""The night's course: one capture after another, measured behind, and then again for those that failed."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from heliofringe.acquisition.devices import DeviceError
from heliofringe.acquisition.movers import NotMoved, Skipped
from heliofringe.acquisition.night.drafts import Draft, NightFolder
from heliofringe.acquisition.night.review import Background, Review, describe, finish
from heliofringe.acquisition.sequence import GivenUp, Recorder
from heliofringe.acquisition.storage import Held
from heliofringe.formats.capture.capture_toml import FILE_NAME
from heliofringe.formats.rig.plan_toml import Entry


@dataclass(frozen=True)
class Outcome:
    """What became of one heliostat in a night.

    Attributes
    ----------
    heliostat : str
        Its id.
    folder : pathlib.Path
        The capture that holds its frames, which the members of a group share.
    finished : bool
        Whether that capture is complete, and could be measured for this heliostat.
    note : str
        Its coverage and uncertainty, or else what went wrong.
    """

    heliostat: str
    folder: Path
    finished: bool
    note: str


class Night:
    def __init__(
        self,
        folder: NightFolder,
        recorder: Recorder,
        background: Background,
        say: Callable[[str], None],
        on_begin: Callable[[Draft], None] = lambda draft: None,
    ) -> None:
        self._folder, self._recorder, self._background, self._say = folder, recorder, background, say
        self._fleet, self._limits, self._on_begin = recorder.fleet, recorder.station.tables.checks, on_begin
        self.outcomes: dict[str, Outcome] = {}
        self._tries: Counter[str] = Counter()  # by id, the captures of this run
        self._drafts: Sequence[Draft] = ()  # of this round
        self._again: list[Entry] = []
        self._drift_m = 0.0

    def run(self, drafts: Sequence[Draft]) -> None:
        while drafts:
            self._round(drafts)
            drafts, self._again = self._folder.new_drafts(self._again), []
            if drafts:
                self._say(f"Taking again what failed: {sum(len(draft.live) for draft in drafts)} of the heliostats.")
        if self._drift_m and len(self.outcomes) > 1:  # the first warning has long scrolled away
            self._say(f"warning: {_moved(self._drift_m)}")

    def _round(self, drafts: Sequence[Draft]) -> None:
        self._drafts, due = drafts, []
        for draft in drafts:
            if draft.takes:
                draft.adopt(self._recorder.station.camera.settings)
            if draft.is_recorded:
                self._say(f"{draft.group.name} has all its poses from an earlier run.")
                self._leave(draft)
                self._conclude(wait=False)
            else:
                due.append(draft)
        for number, draft in enumerate(due, start=1):
            self._say(f"{draft.group.name} ({number} of {len(due)}{', simulated' * draft.simulated})")
            self._record(draft, due[number] if number < len(due) else None)
            self._conclude(wait=False)
        self._conclude(wait=True)
        self._fleet.finish()

    def _record(self, draft: Draft, following: Draft | None) -> None:
        self._tries.update(draft.live)
        for warning in (warning for plan in draft.group.plans for warning in plan.warnings):
            self._say(f"  warning: {warning}")
        try:
            self._begin(draft)
            self._on_begin(draft)
            self._recorder.record(draft, lambda: self._send_ahead(following, draft))
        except (NotMoved, GivenUp, Held) as reason:
            self._give_up(draft, str(reason))
            if not (draft.is_recorded or isinstance(reason, Skipped)):
                self._take_again(draft, draft.waiting)
        self._leave(draft)

    def _begin(self, draft: Draft) -> None:
        if (draft.folder / FILE_NAME).exists():
            raise Held(f"{draft.folder / FILE_NAME} could not be read when the night began")
        draft.adopt(self._recorder.station.camera.settings)
        draft.save()

    def _send_ahead(self, draft: Draft | None, recording: Draft) -> None:
        if draft is not None and not draft.takes and self._fleet.may_move_beside(draft.group, recording.group):
            with suppress(Held):
                self._begin(draft)  # so that a later run knows who was left facing the tower
                self._fleet.send_ahead(draft.group, draft.left_out)

    def _leave(self, draft: Draft) -> None:
        if draft.is_recorded:
            try:
                describe(draft)
                self._background.add(draft)
            except Held as reason:
                self._give_up(draft, str(reason))
        self._fleet.release(draft.group, draft.elsewhere)

    def _give_up(self, draft: Draft, reason: str) -> None:
        self._tell(draft, Review(failed={name: draft.left_out.get(name, reason) for name in draft.waiting}))
        if not (draft.folder / FILE_NAME).exists():
            with suppress(Held):
                draft.save(reason)

    def _conclude(self, *, wait: bool) -> None:
        for draft, review in self._background.reviews(wait=wait):
            review.failed |= {name: draft.left_out[name] for name in draft.waiting if name in draft.left_out}
            self._check_projector(review.drift_m)
            try:
                if review.passed:
                    draft.left_out |= review.failed
                    finish(draft)
                    self._folder.note_finished(draft)
                else:
                    draft.save(review.failed[draft.live[0]])
            except Held as reason:
                self._give_up(draft, str(reason))
                continue
            self._tell(draft, review)
            self._take_again(draft, review.failed)

    def _take_again(self, draft: Draft, failed: Collection[str]) -> None:
        """A plan without groups keeps its order: it has had its retakes on the spot, unless an earlier run failed."""
        allowed = self._limits.retakes if draft.group.field.in_groups else 0
        self._again += [each for each in draft.group.entries if each.id in failed and self._tries[each.id] <= allowed]

    def _check_projector(self, drift_m: float) -> None:
        """Beyond the limit the night stops, and no take that waits will count: the next map may not fit it."""
        if drift_m > (self._limits.most_projector_drift_m or float("inf")):
            for draft in self._drafts:
                if draft.takes and not (draft.folder / FILE_NAME).exists():
                    draft.takes.clear()
                    with suppress(Held):
                        draft.save(_moved(drift_m))
            raise DeviceError(_moved(drift_m).removesuffix("."))
        if drift_m and not self._drift_m:
            self._say(f"warning: {_moved(drift_m)}")
        self._drift_m = max(self._drift_m, drift_m)

    def _tell(self, draft: Draft, review: Review) -> None:
        for name in draft.group.ids:
            for warning in review.measurements[name].warnings if name in review.measurements else ():
                self._say(f"  warning: {name}: {warning}")
            if (note := review.passed.get(name, review.failed.get(name))) is not None:
                self.outcomes[name] = Outcome(name, draft.folder, name in review.passed, note)
                self._say(f"  {name} is {'finished' if name in review.passed else 'NOT FINISHED'}: {note}.")


def _moved(drift_m: float) -> str:
    return (
        f"THE PROJECTOR HAS MOVED: its image lies up to {drift_m:.2f} m from where [screen] has it. "
        "Map the screen again, with `rig screen` and `calibrate screen`."
    )
