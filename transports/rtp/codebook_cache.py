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
_MAX_SIZE = 65535 + 7


class CodebookCache:
    """A folder of codebooks, each in a file named after its MD5. The methods block."""

    def __init__(self, folder: str | None, max_files: int) -> None:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._folder = Path(folder or os.path.join(home, "streamtag", "codebooks"))
        self._max_files = max_files

    def load(self, key: str) -> bytes | None:
        """The setup header with this key."""
        key = key.lower()
        if _KEY.fullmatch(key):
            path = self._folder / (key + _SUFFIX)
            with suppress(OSError), path.open("rb") as file:
                codebook = file.read(_MAX_SIZE)
                if md5_key(codebook) == key:
                    with suppress(OSError):
                        os.utime(path)
                    return with_prefix(codebook)
        return None

    def store(self, setup: bytes) -> None:
        """Store it under both keys that a sender might use, and evict the least recently used files."""
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            for codebook in codebook_forms(setup):
                descriptor, unfinished = tempfile.mkstemp(_SUFFIX, dir=self._folder)
                with open(descriptor, "wb") as file:
                    file.write(codebook)
                os.replace(unfinished, self._folder / (md5_key(codebook) + _SUFFIX))
            files = sorted(self._folder.glob("*" + _SUFFIX), key=os.path.getmtime, reverse=True)
            for path in files[self._max_files :]:
                path.unlink()
