"""Saving a summary's pictures."""

import hashlib
import os
from collections.abc import Iterator
from urllib.parse import unquote

from streamtag.probing.summary import Summary
from streamtag.tags.picture import image_type
from streamtag.transports.files.folder import safe_name
from streamtag.transports.files.read import os_errors


def save_pictures(summary: Summary, folder: str) -> Iterator[str]:
    """Write each picture, and give its path. This blocks."""
    for picture in summary.pictures:
        extension = (image_type(picture.data) or "/bin").partition("/")[2].replace("jpeg", "jpg")
        path = picture_path(folder, summary.source, hashlib.sha256(picture.data).hexdigest(), extension)
        save_picture(path, picture.data)
        yield path


def picture_path(folder: str, source: str, digest: str, extension: str) -> str:
    """The input's name and a digest: nothing in a tag chooses it, and no other picture has it."""
    last_part = source.partition("?")[0] if "://" in source else source
    stem = safe_name(os.path.splitext(unquote(os.path.basename(last_part)))[0].strip("-<>") or "picture")
    return os.path.join(folder, f"{stem}-{digest[:12]}.{extension}")


def save_picture(path: str, data: bytes) -> None:
    with os_errors(f"write {path}"):
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        with open(path, "wb") as file:
            file.write(data)
