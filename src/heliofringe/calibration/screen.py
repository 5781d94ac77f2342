"""One screen calibration for a night's captures: the target found, the map fitted, and both checked."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.outline import Outline
from heliofringe.calibration.screen_map import grid_of
from heliofringe.calibration.screen_photos import NO_LENS, ScreenFit, TargetView, fit_screen
from heliofringe.errors import InputError
from heliofringe.fringes.decoding import Decoded
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.camera import Lens

_GRID_ERROR = 4e-5  # of the target's size
_BLOCKS = 12  # each way, in which the lit share is counted


@dataclass(frozen=True, eq=False)
class ScreenCalibration:
    """A screen map, with how the photos saw the target.

    Attributes
    ----------
    uncertainty_m : float
        Of a point of the map, in metres.
    corners_found : bool
        False if the target's corners were given.
    warnings : sequence of str
        What the user should know.
    """

    fit: ScreenFit
    view: TargetView
    corners_found: bool  # else they were given
    grid: tuple[Array, Array, Array]
    lit_share: float  # of the target
    warnings: list[str]

    @property
    def uncertainty_m(self) -> float:
        return float(np.hypot(self.fit.screen.corner_std_m, self.fit.screen.residual_m))


def calibrate_map(
    decoded: Decoded, fringes: Fringes, corners: Outline | Array, size_m: Array, lens: Lens
) -> ScreenCalibration:
    """`corners` were found in the photos, or are (4, 2) pixels picked by hand."""
    warnings: list[str] = []
    if found := isinstance(corners, Outline):
        view = TargetView(corners.corners_px, size_m, lens, max(corners.std_px, corners.bow_px))
        if corners.bow_px > max(0.5, 3e-4 * np.ptp(corners.corners_px, axis=0).max()):
            advice = "calibrate its lens" if lens is NO_LENS else "check the lens file, or else the target is warped"
            warnings.append(
                f"The target's sides bow by {corners.bow_px:.1f} px ({1e3 * corners.bow_px * view.metres_per_px:.0f} "
                f"mm) in the photos, and the map errs by about as much. The camera distorts: {advice}."
            )
    else:
        view = TargetView(corners, size_m, lens)
    warnings += _shape_warnings(view)
    mismatches: list[str] = []
    fit = fit_screen(decoded, fringes, view, mismatches.append)
    if not found:
        warnings += [f"Check the given corners in the report: {mismatch}." for mismatch in mismatches]
    if not fringes.is_absolute:
        warnings.append(
            "These fringes repeat within the projected image, so the map serves only captures with the same periods."
        )
    counts = np.histogramdd(fit.points_m / size_m, _BLOCKS, [(-0.5, 0.5)] * 2)[0]
    lit_share = float(np.minimum(counts / (0.6 * np.median(counts[counts > 0])), 1).mean())
    if lit_share < 0.9:
        warnings.append(f"Fringes show on only about {lit_share:.0%} of the target; heliostats may need more poses.")
    grid = grid_of(fit.screen, fit.fractions[:4000], _GRID_ERROR * size_m.max())
    return ScreenCalibration(
        fit=fit,
        view=view,
        corners_found=found,
        grid=grid,
        lit_share=lit_share,
        warnings=[*decoded.warnings, *fit.warnings, *warnings],
    )


def _shape_warnings(view: TargetView) -> list[str]:
    """A known lens tells a rectangle's proportions from any side. Another outline, or a wrong size, shows in them."""
    if view.lens is NO_LENS:
        return []
    longer, shorter = np.linalg.svd(np.linalg.inv(view.perspective)[:, :2], compute_uv=False)
    if (misfit := longer / shorter - 1) < 0.02:
        return []
    finding = (
        f"corners {view.corners_px.round(1).tolist()} are {misfit:.0%} out of shape for a target of "
        f"{view.size_m[0]:g} × {view.size_m[1]:g} m: the size or the lens is wrong, or this is not the target's outline"
    )
    if misfit > 0.08:
        raise InputError(f"the {finding}")
    return [f"The {finding}."]
