"""The options that make up a `FluxSettings`."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from heliofringe.cli import options


def _declared(
    *,
    rays: options.Rays = 10_000_000,
    seed: options.Seed = 0,
    sun: options.Sun = "pillbox",
    sun_width_mrad: options.SunWidth = None,
    circumsolar_ratio: options.Circumsolar = 0.05,
    irradiance_w_m2: options.Irradiance = 1000.0,
    reflectivity: options.Reflectivity = 1.0,
    specularity_mrad: options.Specularity = 0.0,
    cell_m: options.Cell = 0.05,
    spfs: options.TracedSpfs = None,
    sampling: options.Sampling = "mean",
    facet_shadows: options.FacetShadows = False,
) -> None: ...


def with_flux_settings(command: Callable[..., None], *, without: Sequence[str] = ()) -> Callable[..., None]:
    """Show a command's `settings` parameter as one option for each field, but those `without` one."""
    fields = {name: field for name, field in inspect.signature(_declared).parameters.items() if name not in without}
    parameters = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "settings"]
    parameters += fields.values()

    @wraps(command)
    def gathered(**given: Any) -> None:
        from heliofringe import FluxSettings

        settings = FluxSettings(**{name: given.pop(name) for name in fields})
        command(settings=settings, **given)

    gathered.__dict__["__signature__"] = inspect.Signature(parameters)
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
