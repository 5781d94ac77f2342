"""Work orders for some of a batch's heliostats."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import all_at_once, discard, sha256
from heliofringe.formats.basics.journal import journal
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.capture.schema import FORMAT
from heliofringe.formats.results.batch_files import OrderReceipt, confirmed, file_state, read_receipt, write_receipt
from heliofringe.formats.results.canting_files import Clockwise
from heliofringe.formats.results.earlier_results import keep_others
from heliofringe.formats.results.measurement_h5 import read_measurement
from heliofringe.jobs.batching.processes import CrashError, RefusedError, call_apart, spare_compiling
from heliofringe.jobs.batching.receipts import MEASUREMENT
from heliofringe.jobs.shared.common import working
from heliofringe.jobs.studies.recant import ORDER_FILES, write_work_order
from heliofringe.studies.campaign import BatchEntry
from heliofringe.workers import Workers

Choice: TypeAlias = int | Literal["failed"] | None


@dataclass(frozen=True, kw_only=True)
class Orders:
    """Whose work orders are wanted, and how."""

    choice: Choice
    screws_file: Path | None
    clockwise: Clockwise
    receiver_width_m: float | None
    time_limit_s: float | None
    encoding: str | None

    def check(self) -> None:
        choice = self.choice
        if choice not in (None, "failed") and (type(choice) is not int or choice < 1):
            raise InputError(f"must be a count of at least 1, or 'failed', not {choice!r}", place="work_orders")
        if self.clockwise not in get_args(Clockwise):
            raise InputError(f"must be 'pushes' or 'pulls', not {self.clockwise!r}", place="clockwise")
        if self.screws_file is not None:
            if choice is None:
                raise InputError(
                    "gives screws for work orders, but none are asked for (--work-orders)", place="heliostat"
                )
            TomlSource.read(self.screws_file).check_format(FORMAT, required=True)

    def wants(self, entry: BatchEntry) -> bool:
        if isinstance(self.choice, int):
            return entry.rank is not None and entry.rank <= self.choice
        return self.choice == "failed" and entry.acceptance == "fail"

    @property
    def digest(self) -> str:
        """Of all that bears on an order besides its measurement."""
        screws = None if self.screws_file is None else file_state(self.screws_file).sha256
        return sha256(json.dumps([screws, self.clockwise, self.receiver_width_m]).encode())


_Work: TypeAlias = tuple[BatchEntry, Path, Orders]  # with the batch's folder


def with_orders(entries: list[BatchEntry], out: Path, orders: Orders, workers: Workers) -> list[BatchEntry]:
    """An order that is there already, for this measurement and these settings, is left as it is."""
    digest, by_folder = orders.digest, {entry.folder: entry for entry in entries}
    missing = []
    for entry in filter(orders.wants, entries):
        steps = _steps_before(out / entry.folder, digest)
        by_folder[entry.folder] = replace(entry, order_steps=steps)
        missing += [(entry, out, orders)] * (steps is None)
    outcomes = workers.map(_order_apart, missing, "Writing work orders" * bool(missing), len(missing))
    for (entry, _, _), outcome in zip(missing, outcomes, strict=True):
        by_folder[entry.folder] = outcome if isinstance(outcome, BatchEntry) else _unordered(entry, outcome.cause)
    return [by_folder[entry.folder] if orders.wants(entry) else entry for entry in entries]


def retire_order(out: Path) -> list[str]:
    """An order for an earlier measurement must not be taken for the new one's. Returns where it is kept."""
    receipt = read_receipt(out)
    if receipt is None or receipt.order is None:
        return []
    with all_at_once():
        for name in ORDER_FILES:
            discard(out / name)
        return keep_others(out, None)


def _steps_before(out: Path, digest: str) -> int | None:
    receipt = read_receipt(out)
    order = None if receipt is None else receipt.order
    return order.steps if order and order.settings == digest and confirmed(out, order.files) else None


def _order_apart(work: _Work) -> Any:
    """The entry with its order's steps, or with why it has none. A cluster that loses it gives a `Try`."""
    entry, _, orders = work
    try:
        (ordered,) = call_apart(_write_order, work, orders.time_limit_s)
    except (RefusedError, CrashError) as error:
        return _unordered(entry, str(error))
    return ordered


def _unordered(entry: BatchEntry, cause: str) -> BatchEntry:
    return replace(entry, messages=(*entry.messages, f"It has no work order: {cause.rstrip('.')}."))


def _write_order(work: _Work) -> Iterator[BatchEntry]:
    entry, root, orders = work
    out = root / entry.folder
    with working(1, spare_compiling) as workers, journal(orders.encoding), all_at_once():
        order = write_work_order(
            read_measurement(out / MEASUREMENT),
            out,
            workers,
            heliostat=orders.screws_file,
            clockwise=orders.clockwise,
            receiver_width_m=orders.receiver_width_m,
        )
        kept = keep_others(out, None)
    if (receipt := read_receipt(out)) is not None:
        files = {name: file_state(out / name) for name in ORDER_FILES}
        own = OrderReceipt(settings=orders.digest, files=files, steps=len(order.adjustments))
        write_receipt(out, receipt.model_copy(update={"order": own}))
    yield replace(entry, order_steps=len(order.adjustments), notices=(*entry.notices, *kept))
