"""Keep track of who stands where, so that heliostats move while others are recorded."""

from collections.abc import Callable, Collection

from heliofringe.acquisition.movers import Arrival, Head, Mover, NotMoved, Order
from heliofringe.acquisition.night.groups import Field, Group

_MOST_LEAVING = 4  # groups; the one before them has had time to arrive


class Fleet:
    def __init__(self, field: Field, mover: Mover, head: Head | None, say: Callable[[str], None]) -> None:
        self._field, self._mover, self._head, self._say = field, mover, head, say
        self._poses: dict[str, int] = {}  # by id, the last that each was sent to
        self._coming: dict[Group, Arrival] = {}
        self._leaving: dict[Group, Arrival] = {}
        self._aimed: Group | None = None

    def bring(self, group: Group, pose: int, without: Collection[str] = (), *, again: bool = False) -> dict[str, str]:
        """Returns once the group stands in that pose with a clear view, and tells by id why any did not get there.

        Those that were sent there before are left alone, unless they are to be sent `again`.
        """
        refusals = self._coming.pop(group, dict)() if pose or again else {}
        arrival = self._coming.pop(group, None) or self._send(group, pose, {*without, *refusals}, again=again)
        try:
            if self._aimed is not group and self._head is not None:
                self._head(group.aim)
        except NotMoved:
            self._coming[group] = arrival
            raise
        self._aimed = group
        self._await_leaving(lambda other: self._field.in_the_way(other, group))
        return {**refusals, **arrival()}

    def may_move_beside(self, group: Group, recording: Group) -> bool:
        return self._field.moves_ahead and not self._field.in_the_way(group, recording)

    def send_ahead(self, group: Group, without: Collection[str] = ()) -> None:
        """To its first pose."""
        self._coming[group] = self._send(group, 0, without)

    def release(self, group: Group, without: Collection[str] = ()) -> None:
        if self._field.moves_ahead:  # no heliostat gets an order before it has obeyed the last
            self._coming.pop(group, dict)()
        orders = [Order(plan, None) for plan in group.plans if plan.id not in without]
        for order in orders:
            self._poses.pop(order.plan.id, None)
        self._leaving[group] = self._mover.start(orders)
        self._await_leaving(lambda other: not self._field.moves_ahead)

    def finish(self) -> None:
        self._await_leaving(lambda other: True)

    def _send(self, group: Group, pose: int, without: Collection[str], *, again: bool = False) -> Arrival:
        wanted = [(plan, min(pose, len(plan.poses) - 1)) for plan in group.plans if plan.id not in without]
        due = [(plan, own) for plan, own in wanted if again or self._poses.get(plan.id) != own]
        self._poses.update((plan.id, own) for plan, own in due)
        return self._mover.start([Order(*each) for each in due]) if due else dict

    def _await_leaving(self, matters: Callable[[Group], bool]) -> None:
        """One that was released long ago costs no wait, so only the latest few are kept track of."""
        for age, group in enumerate(reversed(list(self._leaving))):
            if age >= _MOST_LEAVING or matters(group):
                for name, reason in self._leaving.pop(group)().items():
                    self._say(f"  {name} was not released: {reason}")
