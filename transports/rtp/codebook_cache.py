"""Codebooks on disk by their MD5 (the draft's section 4.2). A cache that cannot be used is only a miss."""

import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from streamtag.rtp.sdp import md5_key
from streamtag.rtp.vorb import codebook_forms, with_prefix

_KEY = re.compile("[0-9a-f]{32}")
_SUFFIX = ".codebook"
_LARGEST = 65535 + 7


class CodebookCache:
    """Its methods block. Each file holds the bytes that its name is the MD5 of."""

    def __init__(self, folder: str | None, most_files: int) -> None:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._folder = Path(folder or os.path.join(home, "streamtag", "codebooks"))
        self._most_files = most_files

    def load(self, key: str) -> bytes | None:
        """The setup header with this key."""
        key = key.lower()
        if _KEY.fullmatch(key):
            path = self._folder / (key + _SUFFIX)
            with suppress(OSError), path.open("rb") as file:
                codebook = file.read(_LARGEST)
                if md5_key(codebook) == key:
                    with suppress(OSError):
                        os.utime(path)
                    return with_prefix(codebook)
        return None

    def store(self, setup: bytes) -> None:
        """Under both keys that a sender might give it. The files used longest ago make room."""
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            for codebook in codebook_forms(setup):
                descriptor, unfinished = tempfile.mkstemp(_SUFFIX, dir=self._folder)
                with open(descriptor, "wb") as file:
                    file.write(codebook)
                os.replace(unfinished, self._folder / (md5_key(codebook) + _SUFFIX))
            files = sorted(self._folder.glob("*" + _SUFFIX), key=os.path.getmtime, reverse=True)
            for path in files[self._most_files :]:
                path.unlink()
