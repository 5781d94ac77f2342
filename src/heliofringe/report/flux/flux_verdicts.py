"""What is said about a trace, on the terminal and at the top of its page."""

import numpy as np

from heliofringe.flux.maps import FluxMap

_MOST_NAMED = 6


def flux_verdict(flux: FluxMap) -> list[str]:
    if flux.power_w <= 0:
        return ["No light reaches the receiver."]
    diameter = np.nan if flux.is_linear else flux.width_for(0.95)
    size = (
        f"A circle of {diameter:.3g} m catches 95 % of the reflected light."
        if np.isfinite(diameter)
        else f"It catches {100 - 100 * flux.losses_w.spillage / flux.sent_w:.3g} % of the reflected light."
    )
    noise = f"± {float(f'{flux.power_stderr_w:.2g}'):,g}" if flux.power_stderr_w >= 0.005 else "below 0.01"
    absorbs_all = flux.incident_w <= flux.power_w * (1 + 1e-5)
    power = f"{flux.power_w:,.{1 if flux.power_w >= 100 else 2}f} W (ray noise {noise} W)"
    peak = f"{flux.peak_w_m2 / 1e3:,.2f} ± {float(f'{flux.peak_stderr_w_m2 / 1e3:.2g}'):,g} kW/m²"
    gets = f"gets {power}" if absorbs_all else f"absorbs {power} of the {flux.incident_w:,.1f} W that fall on it"
    return [f"The receiver {gets}, with a peak of {peak}. {size}", *_elements_taken(flux)]


def _elements_taken(flux: FluxMap) -> list[str]:
    """Nothing for a lone receiver that was made as one."""
    if len(flux.elements) == 1:
        (only,) = flux.elements
        return [f"It is element {only.title}."] if only.name or only.chart.element.number else []
    ranked = sorted(flux.elements, key=lambda each: -each.power_w)
    named = "; ".join(f"{each.title}, {each.power_w:,.1f} W" for each in ranked[:_MOST_NAMED])
    more = f"; and {len(ranked) - _MOST_NAMED:,} more" if len(ranked) > _MOST_NAMED else ""
    return [f"It is {len(ranked):,} elements: {named}{more}. The peak is on {flux.brightest.title}."]
