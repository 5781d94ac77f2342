"""What is said about a trace, on the terminal and at the top of its page."""

import numpy as np

from heliofringe.flux.maps import FluxMap


def flux_verdict(flux: FluxMap) -> list[str]:
    if flux.power_w <= 0:
        return ["No light reaches the receiver."]
    diameter = np.nan if flux.is_linear else flux.width_for(0.95)
    size = (
        f"A circle of {diameter:.3g} m catches 95 % of the reflected light."
        if np.isfinite(diameter)
        else f"It catches {flux.power_w / flux.sent_w:.1%} of the reflected light."
    )
    noise = f"± {float(f'{flux.power_stderr_w:.2g}'):,g}" if flux.power_stderr_w >= 0.005 else "below 0.01"
    return [
        f"The receiver gets {flux.power_w:,.1f} W (ray noise {noise} W), "
        f"with a peak of {flux.peak_w_m2 / 1e3:,.2f} kW/m². {size}"
    ]
