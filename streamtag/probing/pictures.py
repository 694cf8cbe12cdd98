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
    """Write each picture, and give its path. This blocks.

    A name is the input's, and a digest of the image: nothing in a tag chooses it, and no other file has it.
    """
    last_part = summary.source.partition("?")[0] if "://" in summary.source else summary.source
    stem = safe_name(os.path.splitext(unquote(os.path.basename(last_part)))[0].strip("-<>") or "picture")
    for picture in summary.pictures:
        extension = (image_type(picture.data) or "/bin").partition("/")[2].replace("jpeg", "jpg")
        path = os.path.join(folder, f"{stem}-{hashlib.sha256(picture.data).hexdigest()[:12]}.{extension}")
        with os_errors(f"write {path}"):
            os.makedirs(folder, exist_ok=True)
            with open(path, "wb") as file:
                file.write(picture.data)
        yield path
