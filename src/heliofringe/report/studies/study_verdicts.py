"""Each study's conclusion, for the top of its report and for the terminal."""

from dataclasses import asdict

import numpy as np

from heliofringe.formats.results.field_files import group_rows
from heliofringe.studies.field import FieldStudy
from heliofringe.studies.sampling_density import TOLERANCE, SpfsStudy
from heliofringe.studies.sensitivity import AS_MEASURED, DESIGN, SensitivityStudy

_NO_LOSS = 0.002  # of the design's power


def spfs_verdict(study: SpfsStudy) -> list[str]:
    spfs, hours = study.converged_spfs, len(study.hours)
    index = study.densities.index(spfs)

    def difference(index: int) -> float:
        return max(hour.trials[study.sampling][index].difference for hour in study.hours)

    sentences = [
        f"Use {spfs} SPFS: a sample every {100 * study.longest_side_m / spfs:.1f} cm.",
        f"From there on, profiles, intercepts and flux stay within {TOLERANCE:.0%} of the finest sampling "
        f"({study.densities[-1]}){f' at all {hours} sun positions' if hours > 1 else ''}.",
        f"At {spfs} they differ by {difference(index):.2%}"
        + (f", and at {study.densities[index - 1]} by {difference(index - 1):.2%}." if index else "."),
        f"Cell means need {study.converged('mean')}, and point samples {study.converged('point')}.",
    ]
    return [" ".join(sentences)]


def sensitivity_verdict(study: SensitivityStudy) -> list[str]:
    measured, design, loss = study.outcomes[AS_MEASURED], study.outcomes[DESIGN], study.loss
    state = (
        f"A round receiver of {study.receiver_width_m:g} m gets {measured.power_w:,.0f} W ({measured.intercept:.1%} "
        f"of the reflected light), and would get {design.power_w:,.0f} W ({design.intercept:.1%}) from the design."
    )
    if loss.total_w <= _NO_LOSS * design.power_w:
        split = "Against its design the heliostat loses little or nothing here."
    elif min(loss.canting_w, loss.shape_w) >= 0:
        split = (
            f"Of the {loss.total_w:,.0f} W lost, {loss.canting_w / loss.total_w:.0%} comes from canting "
            f"and {loss.shape_w / loss.total_w:.0%} from the facets' shapes."
        )
    else:
        causes = {"canting": loss.canting_w, "the facets' shapes": loss.shape_w}
        better, worse = sorted(causes, key=causes.__getitem__)
        split = (
            f"All of the {loss.total_w:,.0f} W lost comes from {worse} ({causes[worse]:,.0f} W); "
            f"the errors in {better} happen to win back {-causes[better]:,.0f} W."
        )
    remedies = (
        f"Recanting to the design would change the power by {loss.gain_from_recanting_w:+z,.0f} W, "
        f"and facets of the design shape by {loss.gain_from_design_shapes_w:+z,.0f} W."
    )
    return [f"{state} {split} {remedies}"]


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
        f"The field of {count:,} heliostat{'s' * (count != 1)} puts {flux.power_w / 1e3:,.1f} kW on the receiver, "
        f"with a peak of {flux.peak_w_m2 / 1e3:,.1f} kW/m². That is {flux.power_w / sunlight:.1%} of the sunlight on "
        f"its mirror area; the losses are {lost}."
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
