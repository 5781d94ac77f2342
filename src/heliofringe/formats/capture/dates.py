"""When a capture's frames were taken."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import tifffile
from PIL import ExifTags, Image


def frame_date(path: Path) -> tuple[datetime, str]:
    """The time, and whether it is from the "frames" own tags or from "file dates". A tag may lack a UTC offset."""
    for read in (_recorded, _tagged):
        # Tags are a courtesy of whatever wrote the file, and any fault in them only means that there is no date.
        with suppress(Exception):
            return read(path).replace(microsecond=0), "frames"
    return datetime.fromtimestamp(int(path.stat().st_mtime)).astimezone(), "file dates"


def _recorded(path: Path) -> datetime:
    with tifffile.TiffFile(path) as file:
        return datetime.fromisoformat(json.loads(file.pages.first.description)["began"])


def _tagged(path: Path) -> datetime:
    with Image.open(path) as image:
        tags = image.getexif()
        own = tags.get_ifd(ExifTags.IFD.Exif)
    text = own.get(ExifTags.Base.DateTimeOriginal) or tags[ExifTags.Base.DateTime]
    offset = str(own.get(ExifTags.Base.OffsetTimeOriginal, "")).strip(" :\0")
    return datetime.fromisoformat(text.strip(" \0").replace(":", "-", 2) + offset)
