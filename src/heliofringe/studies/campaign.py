"""The heliostats of a batch, in the order in which recanting them pays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from heliofringe.studies.acceptance import Result


@dataclass(frozen=True, kw_only=True)
class BatchEntry:
    """What became of one heliostat of a batch. A value that is not known is None.

    Attributes
    ----------
    capture : str
        The name of its capture's folder.
    id : str
        The heliostat's.
    status : str
        "measured", "failed" or "interrupted".
    messages : sequence of str
        Why it failed, or the measurement's warnings.
    power_now_w, recoverable_w : float
        The power on the receiver, and what canting it as designed would add, in watts.
    acceptance : str
        "pass", "fail" or "undecided", if the description states limits.
    """

    capture: str  # its folder's name
    status: Literal["measured", "failed", "interrupted"]
    id: str = ""
    subfolder: str = ""  # of the capture's results, where it holds several heliostats
    taken: str | None = None  # ISO 8601
    rank: int | None = None
    centre_m: tuple[float, float, float] | None = None
    recoverable_w: float | None = None
    power_now_w: float | None = None
    receiver_width_m: float | None = None
    canting_error_rms_mrad: float | None = None
    canting_error_max_mrad: float | None = None
    slope_error_mrad: float | None = None
    coverage: float | None = None
    acceptance: Result | None = None  # None without limits
    failed_limits: tuple[str, ...] = ()
    order_steps: int | None = None  # of its work order, if that was asked for
    simulated: bool = False
    messages: tuple[str, ...] = ()  # why it failed, or the measurement's warnings
    notices: tuple[str, ...] = ()  # of files that this run has kept under other names
    reused: bool = False  # an earlier run measured it

    @property
    def folder(self) -> str:
        """Of its results, relative to the batch's."""
        return f"{self.capture}/{self.subfolder}" if self.subfolder else self.capture


@dataclass(frozen=True)
class Batch:
    """The result of `batch`.

    Attributes
    ----------
    entries : list of BatchEntry
        By rank, with the heliostat that has most to gain first.
    warnings : sequence of str
        What the user should know.
    """

    entries: list[BatchEntry]  # by rank
    warnings: tuple[str, ...]
    orders_missing: int = 0  # work orders that were asked for and could not be made


def ranked(entries: Iterable[BatchEntry]) -> list[BatchEntry]:
    """The most recoverable power first; then those that have no such figure, and last those that were not measured."""

    def order(entry: BatchEntry) -> tuple[bool, bool, float, str]:
        return entry.status != "measured", entry.recoverable_w is None, -(entry.recoverable_w or 0), entry.folder

    return [
        replace(entry, rank=None if entry.recoverable_w is None else rank)
        for rank, entry in enumerate(sorted(entries, key=order), start=1)
    ]
