"""Probing a file, with no event loop."""

import io
import os
import stat
from collections.abc import Callable, Iterable
from functools import partial
from typing import BinaryIO, cast

from streamtag.errors import StreamtagError, TransportError
from streamtag.limits import DEFAULT_LIMITS, Limits, check_limits
from streamtag.parsers.format import Format, checked_formats
from streamtag.parsers.output import ParserSettings
from streamtag.probing.prober import ProbeOptions, Prober
from streamtag.probing.summary import Summary
from streamtag.sources.ffmpeg.runner import JobRunner
from streamtag.tags.text import check_encoding
from streamtag.transports.files.read import os_errors
from streamtag.transports.http.url import has_scheme, redact

_PATH_TYPES = (str, os.PathLike)
_SMALLEST_READ = 16 * 1024
_LARGEST_READ = 1024 * 1024
_PIPE_READ = 256 * 1024


def probe_file(
    file: str | os.PathLike[str] | BinaryIO,
    *,
    encoding: str | None = None,
    verify: bool = False,
    limits: Limits = DEFAULT_LIMITS,
    formats: Iterable[Format] = (),
    ffmpeg_demuxers: bool = True,
) -> Summary:
    """The tags and properties of a file, by its path or open for binary reading. This blocks.

    An open file is read from where it stands, need not be able to seek, and is left open.

    Args:
        encoding: The charset of text that declares none; by default it is worked out.
        verify: Read all the audio, to check its checksums and measure it exactly.
        limits: Bounds on what the input may ask for.
        formats: Formats of your own, tried before the built-in ones.
        ffmpeg_demuxers: Read AVI, FLV, AC-3 and other formats with FFmpeg's demuxers, if PyAV is installed.
    """
    check_encoding(encoding)
    check_limits(limits)
    is_path = isinstance(file, _PATH_TYPES)
    if not is_path and (isinstance(file, io.TextIOBase) or not hasattr(file, "read")):
        raise TypeError(f"probe_file needs a path or a binary file, not {type(file).__name__}")
    named = file if is_path else getattr(file, "name", None)
    name = os.fspath(named) if isinstance(named, _PATH_TYPES) else f"<{type(file).__name__}>"
    options = ProbeOptions(
        ParserSettings(name, encoding, limits),
        verify,
        checked_formats(formats),
        bool(ffmpeg_demuxers),
    )
    try:
        try:
            return _probe_path(options) if is_path else _probe_open_file(cast(BinaryIO, file), options)
        except OSError:
            if is_path and has_scheme(name):
                raise TransportError("probe_file reads files: for a URL, use probe") from None
            with os_errors("read the file"):
                raise
    except StreamtagError as error:
        error.source = name if os.path.lexists(name) else redact(name)
        raise


def _probe_path(options: ProbeOptions) -> Summary:
    """With as few system calls as can be: for a small tag, they are a fifth of the work."""
    if "\0" in options.settings.source:
        raise OSError("a path cannot hold a NUL")
    descriptor = os.open(options.settings.source, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    try:
        status = os.fstat(descriptor)
        if stat.S_ISREG(status.st_mode) and hasattr(os, "pread"):
            return _probe_seeking(partial(os.pread, descriptor), status.st_size, options)
        with open(descriptor, "rb", buffering=0, closefd=False) as file:
            return _probe_open_file(file, options)
    finally:
        os.close(descriptor)


def _probe_open_file(file: BinaryIO, options: ProbeOptions) -> Summary:
    if not (hasattr(file, "seekable") and file.seekable()):
        return _read_through(Prober(options, None), lambda: file.read(_PIPE_READ))

    def read(size: int, offset: int) -> bytes:
        file.seek(start + offset)
        return file.read(size)

    start = file.tell()
    file.seek(0, os.SEEK_END)
    return _probe_seeking(read, max(0, file.tell() - start), options)


def _probe_seeking(read: Callable[[int, int], bytes], size: int, options: ProbeOptions) -> Summary:
    prober = Prober(options, size)
    prober.feed(read(min(size, _SMALLEST_READ), 0))

    def read_next() -> bytes:
        offset = prober.offset
        return read(min(size - offset, _LARGEST_READ, prober.needed + _SMALLEST_READ), offset)

    return _read_through(prober, read_next)


def _read_through(prober: Prober, read: Callable[[], bytes]) -> Summary:
    runner = None
    try:
        while not prober.done:
            if job := prober.job:
                runner = runner or JobRunner()
                runner.step_blocking(job)
                prober.resume()
            else:
                prober.feed(read())
    finally:
        if runner:
            runner.close()
    return prober.summary()
