"""Whether a scene's sizes are likely to be in metres."""

import numpy as np

from heliofringe.tracing.scene import Copies, Scene

# The largest dishes are 25 m across, and troughs are long but narrow. Lenses are far smaller.
_WIDEST_MIRROR_M, _WIDEST_LENS_M = 30.0, 6.0
_WIDEST_RECEIVER_M = 60.0
_FARTHEST_M = 5000.0  # the widest fields reach 2 km from their tower


def scale_warnings(scene: Scene) -> tuple[str, ...]:
    stages = [Copies.of(stage.elements) for stage in scene.stages]
    found = []
    for element in (each for stage in stages for each in stage.originals):
        optics, width = element.optics, float(np.ptp(element.aperture.bounds, axis=0).min())
        if element.receives:
            kind, widest = "receiver", _WIDEST_RECEIVER_M
        elif max(map(optics.most_passed, (optics.front, optics.back))) > 0:
            kind, widest = ("lens", _WIDEST_LENS_M) if optics.refracts else ("mirror", _WIDEST_MIRROR_M)
        else:
            continue
        if width > widest:
            found.append((kind != "receiver", width, f"A {kind} is {width:,.4g} m wide"))
    if (span := float(np.ptp(np.concatenate([stage.origins for stage in stages]), axis=0).max())) > _FARTHEST_M:
        found.append((False, 0.0, f"The scene spans {span:,.0f} m"))
    return (f"{max(found)[2]}. Check the units: all lengths are metres, not millimetres.",) if found else ()
