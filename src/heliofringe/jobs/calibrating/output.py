"""What the `calibrate` jobs write."""

from pathlib import Path

from heliofringe.formats.calibration.calibration_results import Tables, write_calibration
from heliofringe.jobs.shared.common import results


def write_results(
    out: Path, name: str, tables: Tables, warnings: list[str], page: str | None, *, simulated: bool = False
) -> None:
    """The summary repeats the calibration file, but for a screen's grid."""
    figures = {key: value for title, table in tables.items() if title != "screen" for key, value in table.items()}
    with results(out, f"calibrate {name}", {"simulated": simulated, **figures, "warnings": warnings}, page):
        write_calibration(out / f"{name}.toml", tables, simulated=simulated)
