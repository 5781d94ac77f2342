"""Record the poses of one capture, from wherever an earlier run stopped."""

from collections.abc import Callable
from contextlib import suppress

from heliofringe.acquisition.checks import Judge, Verdict, judge, same_view
from heliofringe.acquisition.exposure import expose_for_fringes
from heliofringe.acquisition.movers import NotMoved
from heliofringe.acquisition.night.drafts import Draft
from heliofringe.acquisition.night.fleet import Fleet
from heliofringe.acquisition.station import Station
from heliofringe.acquisition.storage import new_folder, patiently
from heliofringe.acquisition.takes import WHITE_NAME, prepare, record_take
from heliofringe.errors import InputError
from heliofringe.formats.images import read_image

_PAUSE_S = 3.0  # before a retake, for a gust or a car's lights to pass


class GivenUp(Exception):
    """The capture stays unfinished, and the night goes on."""


class Recorder:
    def __init__(self, station: Station, fleet: Fleet, say: Callable[[str], None], judge: Judge = judge) -> None:
        self.station, self.fleet, self._say, self._judge = station, fleet, say, judge

    def record(self, draft: Draft, meanwhile: Callable[[], None]) -> None:
        """Add takes until there is one for each pose. `meanwhile` is called once the group has first arrived."""
        if draft.takes and not self._camera_stayed(draft):
            self._say("  The camera has moved since the earlier poses, so they are taken again.")
            draft.takes.clear()
        self._bring(draft, len(draft.takes))
        meanwhile()
        while not draft.is_recorded:
            draft.takes.append(self._record_pose(draft, len(draft.takes)))
            draft.save()
            if not draft.is_recorded:
                self._bring(draft, len(draft.takes))

    def _bring(self, draft: Draft, pose: int, *, again: bool = False) -> None:
        """One that does not get there is left out of this capture."""
        self.station.show(255)  # light to aim by
        refusals = self.fleet.bring(draft.group, pose, draft.left_out, again=again)
        if refusals.keys() >= set(draft.live):
            raise NotMoved(refusals[draft.live[0]])
        for name, reason in refusals.items():
            self._say(f"  {name} is left for later: {reason}")
        draft.left_out |= refusals

    def _camera_stayed(self, draft: Draft) -> bool:
        self._say(f"  Going back to pose {len(draft.takes)}, to see that the camera has not moved.")
        self._bring(draft, len(draft.takes) - 1)
        with suppress(InputError):
            expose_for_fringes(self.station)
            earlier = patiently(read_image, draft.folder / draft.takes[-1] / WHITE_NAME)
            return same_view(earlier, self.station.glimpse(255))
        return False

    def _record_pose(self, draft: Draft, pose: int) -> str:
        """The name of the accepted take."""
        station, group, verdict = self.station, draft.group, Verdict()
        aimed = [(plan, plan.poses[min(pose, len(plan.poses) - 1)]) for plan in group.plans]
        for retake in range(1 + station.tables.checks.retakes):
            if verdict.aim_again:
                self._bring(draft, pose, again=True)
            elif retake:
                station.clock.sleep(_PAUSE_S)
            try:
                prepare(station, self._say)
            except InputError as error:
                if error.place:  # a key of the profile is at fault, and not the light
                    raise
                verdict = Verdict(problems=[error.cause], aim_again=True)
            else:
                take = patiently(new_folder, draft.folder, f"pose{pose + 1}_take")
                verdict = record_take(station, group.fringes, take, aimed, self._judge)
                if not verdict.problems:
                    self._say(f"  Pose {pose + 1} of {group.pose_count} is good: {verdict}.")
                    return take.name
            self._say(f"  Pose {pose + 1} of {group.pose_count} is bad: {'; '.join(verdict.problems)}.")
        raise GivenUp(f"pose {pose + 1}: {'; '.join(verdict.problems)}")
