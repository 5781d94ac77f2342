"""Find a heliostat's files: side by side, or in the Properties, Deflectometry and Calibration folders of a download."""

from dataclasses import dataclass
from pathlib import Path

from heliofringe.errors import InputError
from heliofringe.formats.imports.paint import exposures

_PROPERTIES = "heliostat-properties.json"


@dataclass(frozen=True)
class PaintFolder:
    name: str
    properties: Path
    deflectometry: Path
    exposures: list[Path]


def find_files(folder: Path, deflectometry: Path | None) -> PaintFolder:
    if not folder.is_dir():
        raise InputError("is not a folder" if folder.exists() else "no such folder", file=folder)
    paths = [path for pattern in ("*", "*/*") for path in sorted(folder.glob(pattern)) if not path.name.startswith(".")]

    def ending(*endings: str) -> list[Path]:
        return [path for path in paths if path.name.lower().endswith(endings)]

    properties = ending(_PROPERTIES, _PROPERTIES.replace("-", "_"))  # the second is the older layout's
    if len(properties) != 1:
        raise InputError(
            f"should hold one {_PROPERTIES}, and holds {len(properties)}; name one heliostat's folder", file=folder
        )
    if deflectometry is None:
        scans = ending("deflectometry.h5") or ending("normals-fitted.h5")
        if not scans:
            cause = "holds no *deflectometry.h5 or normals-fitted.h5; name the file with --deflectometry"
            raise InputError(cause, file=folder)
        # Names carry the date. Of one day's pair, the raw scan says which parts were really measured.
        deflectometry = max(scans, key=lambda path: (path.name.replace("-filled", ""), "-filled" not in path.name))
    name = properties[0].name[: -len(_PROPERTIES)].rstrip("-_") or folder.resolve().name
    printable = "".join(sign if sign.isprintable() else "?" for sign in name)
    return PaintFolder(printable, properties[0], deflectometry, ending(exposures.SUFFIX))
