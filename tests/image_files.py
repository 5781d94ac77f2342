"""Image files as cameras write them: with EXIF tags, as mosaics, and as raw files."""

import io
import struct

import numpy as np
import tifffile
from PIL import ExifTags, Image

GAINS = {"R": 0.55, "G": 1.0, "B": 0.45}
# What a camera stores, so that a viewer shows the upright picture; by the EXIF standard's table of orientations.
STORED = {
    1: lambda upright: upright,
    2: lambda upright: upright[:, ::-1],
    3: lambda upright: upright[::-1, ::-1],
    4: lambda upright: upright[::-1],
    5: lambda upright: upright.swapaxes(0, 1),
    6: lambda upright: upright.swapaxes(0, 1)[::-1],
    7: lambda upright: upright.swapaxes(0, 1)[::-1, ::-1],
    8: lambda upright: upright.swapaxes(0, 1)[:, ::-1],
}


def tagged(stored, kind="PNG", orientation=1, options=(), **exif):
    tags = Image.Exif()
    tags[ExifTags.Base.Orientation] = orientation
    if exif:
        tags[ExifTags.IFD.Exif] = {ExifTags.Base[name]: value for name, value in exif.items()}
    Image.fromarray(np.ascontiguousarray(stored)).save(
        buffer := io.BytesIO(), kind, exif=tags.tobytes(), **dict(options)
    )
    return buffer.getvalue()


def mosaic(grey, order="RGGB", gains=GAINS):
    side = round(len(order) ** 0.5)
    tile = np.reshape([gains[colour] for colour in order], (side, side))
    return grey * np.tile(tile, np.array(grey.shape) // side + 1)[: grey.shape[0], : grey.shape[1]]


def dng(counts, *, order="RGGB", orientation=1, black=512, white=16383, tags=()):
    """Sensor counts under a blank preview. Without an `order` they are grey, or have three colours a pixel."""
    levels = [(50714, "H", 1, black), (50717, "H", 1, white), *tags]
    if order:
        side = round(len(order) ** 0.5)
        levels += [(33421, "H", 2, (side, side)), (33422, "B", len(order), ["RGB".index(each) for each in order])]
    first = [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Test"), (274, "H", 1, orientation)]
    with tifffile.TiffWriter(buffer := io.BytesIO()) as file:
        file.write(np.zeros((12, 16, 3), np.uint8), subfiletype=1, subifds=1, extratags=first, metadata=None)
        kind = {
            "photometric": "cfa" if counts.ndim == 2 else "linear_raw",
            "planarconfig": "contig" if counts.ndim > 2 else None,
        }
        file.write(np.rint(counts).astype(np.uint16), **kind, subfiletype=0, extratags=levels, metadata=None)
    # tifffile writes no grey raw data, so that starts as a mosaic.
    cfa, linear = (struct.pack("<HHII", 262, 3, 1, code) for code in (32803, 34892))
    return buffer.getvalue().replace(cfa, cfa if order else linear)
