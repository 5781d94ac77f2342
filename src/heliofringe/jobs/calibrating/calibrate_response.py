"""The `calibrate response` job."""

from pathlib import Path
from typing import Any

from heliofringe.acquisition.exposure import expose_for_fringes
from heliofringe.acquisition.hardware import open_station
from heliofringe.acquisition.probing import measure_delay, measure_response, remaining_nonlinearity
from heliofringe.calibration.response import nonlinearity
from heliofringe.formats.calibration.response_toml import write_response
from heliofringe.formats.rig.rig_toml import read_profile
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job


@public_job
def calibrate_response(rig: AnyPath, out: AnyPath) -> dict[str, Any]:
    """Measure how the projector's light follows its grey level, so that fringes can be made sinusoidal.

    Parameters
    ----------
    rig : path
        The rig profile. Its camera must see the lit target.
    out : path
        The response file to write.

    Returns
    -------
    dict
        The file's `[quality]` table: `taken`, `gamma`, `delay_s` in seconds, and the shares `nonlinearity_before` and
        `nonlinearity_after`.

    Raises
    ------
    InputError
        If a device cannot be opened, or the camera does not see the projected light.
    """
    with open_station(read_profile(Path(rig)), None) as station:
        lit = expose_for_fringes(station)
        station.delay_s = measure_delay(station, lit)
        response = measure_response(station, lit)
        quality = {
            "taken": station.clock.now().replace(microsecond=0),
            "gamma": round(response.gamma, 3),
            "nonlinearity_before": round(nonlinearity(response.levels, response.light), 5),
            "nonlinearity_after": round(remaining_nonlinearity(station, lit, response), 5),
            "delay_s": round(station.delay_s, 3),
        }
    write_response(Path(out), response, quality)
    return quality
