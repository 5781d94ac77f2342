from math import degrees, radians
from pathlib import Path
from typing import Annotated

from typer import Option

from heliofringe.errors import InputError

Length = Annotated[float | None, Option(show_default=False)]


def cpc(
    acceptance_deg: Annotated[float | None, Option(help="Half-angle.")] = None,
    exit_half_width_m: Length = None,
    entry_half_width_m: Length = None,
    length_m: Length = None,
    focal_length_m: Length = None,
    truncated_height_m: Length = None,
    out: Annotated[Path | None, Option("--out", "-o", help="Write the wall's profile to this CSV file.")] = None,
) -> None:
    """Size a compound parabolic concentrator from any two of its five parameters."""
    from heliofringe import design
    from heliofringe.formats.tabular.csv_writing import write_csv

    sizes = (acceptance_deg, exit_half_width_m, entry_half_width_m, length_m, focal_length_m)
    if sum(size is not None for size in sizes) != 2:
        flags = "--acceptance-deg, --exit-half-width-m, --entry-half-width-m, --length-m and --focal-length-m"
        raise InputError(f"give exactly two of {flags}")
    whole = design.cpc(
        acceptance=None if acceptance_deg is None else radians(acceptance_deg),
        exit_half_width=exit_half_width_m,
        entry_half_width=entry_half_width_m,
        length=length_m,
        focal_length=focal_length_m,
    )
    profile = whole.profile(height=truncated_height_m)
    entry, height = profile[-1]
    _show(
        acceptance_deg=degrees(whole.acceptance),
        exit_half_width_m=whole.exit_half_width,
        entry_half_width_m=entry,
        length_m=height,
        focal_length_m=whole.focal_length,
        concentration_2d=entry / whole.exit_half_width,
        concentration_3d=(entry / whole.exit_half_width) ** 2,
    )
    if out is not None:
        write_csv(out, ["half_width_m", "height_m"], [profile], ["%.10g"] * 2)


def tube(focal_length_m: Annotated[float, Option()], rim_angle_deg: Annotated[float, Option()]) -> None:
    """The smallest tube for a parabolic trough."""
    from heliofringe import design

    _show(diameter_m=design.smallest_tube_diameter(focal_length_m, radians(rim_angle_deg)))


def limits(half_angle_mrad: float = 4.65) -> None:
    """The highest concentration for an acceptance half-angle."""
    from heliofringe import design

    _show(**{f"concentration_{n}d": design.concentration_limit(1e-3 * half_angle_mrad, dimensions=n) for n in (2, 3)})


def temperature(
    concentration: Annotated[float, Option()],
    efficiency: Annotated[float, Option(help="Share of the heat that is drawn off.")] = 0.0,
    transmittance: Annotated[float, Option(help="Of the optics.")] = 1.0,
    selectivity: Annotated[float, Option(help="Absorptance over emittance.")] = 1.0,
) -> None:
    """The temperature of a receiver that loses heat by radiation alone."""
    from heliofringe import design

    _show(
        temperature_k=design.receiver_temperature(
            concentration, efficiency=efficiency, transmittance=transmittance, selectivity=selectivity
        )
    )


def errors(
    sun_mrad: float = 0.0, slope_mrad: float = 0.0, specularity_mrad: float = 0.0, tracking_mrad: float = 0.0
) -> None:
    """The reflected beam's sigma from its independent parts."""
    from heliofringe import design

    _show(
        beam_mrad=design.error_budget(
            sun=sun_mrad, slope=slope_mrad, specularity=specularity_mrad, tracking=tracking_mrad
        )
    )


def _show(**values: float) -> None:
    for name, value in values.items():
        print(f"{name} = {value:.6g}")
