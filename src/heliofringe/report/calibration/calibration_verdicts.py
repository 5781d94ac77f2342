"""Each calibration in a sentence or two, for the top of its report and for the terminal."""

from heliofringe.calibration.lens import LensFit
from heliofringe.calibration.resection import Resection
from heliofringe.calibration.screen import ScreenCalibration


def lens_verdict(fit: LensFit) -> list[str]:
    (fx, fy), corners = fit.lens.focal_px, sum(len(view.points) for view in fit.views.values())
    return [
        f"The focal length is {fx:.1f} ± {fit.std[0]:.1f} px across and {fy:.1f} ± {fit.std[1]:.1f} px down. "
        f"{corners:,} corners in {len(fit.views)} photos fit to {fit.rms_px:.3f} px RMS."
    ]


def screen_verdict(calibration: ScreenCalibration) -> list[str]:
    source = "found, to" if calibration.corners_found else "given, and count as good to"
    return [
        f"The target's corners were {source} {calibration.view.corner_std_px:.2f} px. "
        f"The screen map is good to {1e3 * calibration.uncertainty_m:.1f} mm."
    ]


def position_verdict(resection: Resection) -> list[str]:
    place = "east {:.3f}, north {:.3f}, up {:.3f} m".format(*resection.position_m)
    if resection.epsg is not None:
        place += f" in EPSG:{resection.epsg}"
    elif resection.position_wgs84 is not None:
        place = "latitude {:.8f}°, longitude {:.8f}°, height {:.3f} m".format(*resection.position_wgs84)
    return [
        f"The camera is at {place}, to {1e3 * resection.uncertainty_m:.0f} mm along its worst direction. "
        f"{resection.used.sum()} of {len(resection.used)} points fit, to {resection.rms_px:.2f} px RMS."
    ]
