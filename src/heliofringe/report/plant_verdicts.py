"""The conclusions of a field study and of a batch, for the top of the report and for the terminal."""

from dataclasses import asdict

import numpy as np

from heliofringe.formats.batch_files import batch_summary
from heliofringe.formats.field_files import group_rows
from heliofringe.studies.campaign import Batch
from heliofringe.studies.field import FieldStudy


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def field_verdict(study: FieldStudy) -> list[str]:
    flux, count = study.flux, len(study.heliostats["id"])
    if flux.power_w <= 0:
        return ["No light reaches the receiver."]
    sunlight, losses = study.heliostats["sunlight_w"].sum(), asdict(flux.losses_w)
    lost = ", ".join(
        f"{name} {watts / sunlight:.1%}"
        for name, watts in sorted(losses.items(), key=lambda loss: -loss[1])
        if watts > 0 or name in ("shading", "blocking")
    )
    sentences = [
        f"The field of {counted(count, 'heliostat')} puts {flux.power_w / 1e3:,.1f} kW on the receiver, with a peak of "
        f"{flux.peak_w_m2 / 1e3:,.1f} kW/m². That is {flux.power_w / sunlight:.1%} of the sunlight on its mirror "
        f"area; the losses are {lost}."
    ]
    if (smooth := study.by_slope_scale.get(0.0)) is not None and smooth.power_w > 0:
        sentences.append(
            f"The measured slope errors change the peak by {flux.peak_w_m2 / smooth.peak_w_m2 - 1:+z.1%} and the power "
            f"by {flux.power_w / smooth.power_w - 1:+z.1%}, against facets that have their design shape."
        )
    if len(groups := group_rows(study)) > 1:
        best = groups[int(np.argmax([row["peak_share"] for row in groups]))]
        sentences.append(
            f"The group “{best['group']}” adds most to the peak: with {best['heliostats'] / count:.0%} of the "
            f"heliostats it gives {best['peak_share']:.0%} of the peak and {best['power_share']:.0%} of the power."
        )
    return sentences


def batch_verdict(batch: Batch) -> list[str]:
    summary = batch_summary(batch)
    faults = [f"{summary[status]:,} {status}" for status in ("failed", "interrupted") if summary[status]]
    sentences = [
        f"Measured: {summary['measured']:,} of {counted(summary['captures'], 'capture')}"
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
    return sentences
