"""Probing a file, with no event loop."""

import io
import os
from typing import BinaryIO

from streamtag.errors import StreamtagError
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.probing.prober import Options, Prober
from streamtag.probing.summary import Summary
from streamtag.tags.text import check_encoding
from streamtag.transports.file import os_errors
from streamtag.transports.http.url import redact

_SMALLEST_READ = 16 * 1024
_PIPE_READ = 256 * 1024


def probe_file(
    file: str | os.PathLike[str] | BinaryIO,
    *,
    encoding: str | None = None,
    verify: bool = False,
    limits: Limits = DEFAULT_LIMITS,
) -> Summary:
    """The tags and properties of a file, by its path or open for binary reading. This blocks.

    An open file is read from where it stands, need not be able to seek, and is left open.

    Args:
        encoding: The charset of text that declares none; by default it is worked out.
        verify: Read all the audio, to check its checksums and measure it exactly.
        limits: Bounds on what the input may ask for.
    """
    check_encoding(encoding)
    if isinstance(file, io.TextIOBase) or not (isinstance(file, str | os.PathLike) or hasattr(file, "read")):
        raise TypeError(f"probe_file needs a path or a binary file, not {type(file).__name__}")
    named = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    name = os.fspath(named) if isinstance(named, str | os.PathLike) else f"<{type(file).__name__}>"
    options = Options(name, encoding, verify, limits)
    try:
        with os_errors("read the file"):
            if not isinstance(file, str | os.PathLike):
                return probe_open_file(file, options)
            if "\0" in name:
                raise OSError("a path cannot hold a NUL")
            with open(file, "rb", buffering=0) as opened:
                return probe_open_file(opened, options)
    except StreamtagError as error:
        error.source = name if os.path.lexists(name) else redact(name)
        raise


def probe_open_file(file: BinaryIO, options: Options) -> Summary:
    if not (hasattr(file, "seekable") and file.seekable()):
        prober = Prober(options, None)
        while not prober.done:
            prober.feed(file.read(_PIPE_READ))
        return prober.summary()
    start = file.tell()
    file.seek(0, os.SEEK_END)
    size = max(0, file.tell() - start)
    prober = Prober(options, size)
    while not prober.done:
        file.seek(start + prober.offset)
        prober.feed(file.read(min(size - prober.offset, max(prober.needed, _SMALLEST_READ))))
    return prober.summary()
