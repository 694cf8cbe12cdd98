"""Local files, as playlists name them."""

import os
import re
from urllib.parse import unquote

_FILE_URL = re.compile(r"file:(?://[^/]*)?(/.*)", re.IGNORECASE)


def from_file_url(address: str) -> str | None:
    """The path in a `file:` URL; None for any other address."""
    match = _FILE_URL.fullmatch(address)
    return _first_existing(_unescaped(match[1]), match[1]) if match else None


def beside(playlist: str, entry: str) -> str:
    """The path of a playlist's entry. XSPF escapes its entries as URLs, and some writers of M3U do too."""
    folder, entry = os.path.dirname(playlist), entry.replace("\\", "/")
    return _first_existing(os.path.join(folder, entry), os.path.join(folder, _unescaped(entry)))


def _unescaped(path: str) -> str:
    return unquote(path, errors="surrogateescape")


def _first_existing(*paths: str) -> str:
    return next(filter(os.path.lexists, paths), paths[0])
