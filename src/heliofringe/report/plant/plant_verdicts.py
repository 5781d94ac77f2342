"""The conclusions of a batch, for the top of the report and for the terminal."""

import numpy as np

from heliofringe.formats.results.batch_files import batch_summary
from heliofringe.studies.campaign import Batch


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def batch_verdict(batch: Batch) -> list[str]:
    summary = batch_summary(batch)
    faults = [f"{summary[status]:,} {status}" for status in ("failed", "interrupted") if summary[status]]
    sentences = [
        f"Measured: {summary['measured']:,} of {counted(summary['heliostats'], 'heliostat')} "
        f"in {counted(summary['captures'], 'capture')}"
        + (f", {summary['reused']:,} of them in an earlier run." if summary["reused"] else ".")
        + (f" Not measured: {', '.join(faults)}." if faults else "")
    ]
    gains = [entry.recoverable_w for entry in batch.entries if entry.recoverable_w and entry.recoverable_w > 0]
    if gains:
        first, enough = batch.entries[0], int(np.searchsorted(np.cumsum(gains), sum(gains) / 2)) + 1
        sentences.append(
            f"Recanting would recover {sum(gains) / 1e3:,.2f} kW on top of the present "
            f"{summary['power_now_w'] / 1e3:,.1f} kW. Begin with heliostat {first.id}, for {gains[0]:,.0f} W."
            + (f" The first {enough:,} bring half of the gain." if enough > 1 else "")
        )
    elif any(entry.rank for entry in batch.entries):
        sentences.append("Recanting to the design would recover no power.")
    if any(entry.acceptance for entry in batch.entries):
        counts = (f"{count:,} {name.replace('_', ' ')}" for name, count in summary["acceptance"].items() if count)
        commonest = next(iter(summary["failed_limits"]), None)
        sentences.append(
            f"Acceptance: {', '.join(counts)}." + (f" The limit failed most often is {commonest}." if commonest else "")
        )
    if summary["work_orders"]:
        sentences.append(f"Work orders are ready for {counted(summary['work_orders'], 'heliostat')}.")
    return sentences
