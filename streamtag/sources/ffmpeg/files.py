"""The file objects that FFmpeg reads a job's input from.

Every read is answered in full, so FFmpeg sees the same however the input was split. No method raises, since
PyAV may print such an exception: a failure ends the input, and is left in the job.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from streamtag.errors import LimitError, TransportError
from streamtag.parsers.ffmpeg.job import Job
from streamtag.transports.files.read import os_errors

_LARGEST_READ = 256 * 1024
_CACHED_BLOCKS = 4  # a demuxer may go back and forth between its streams
_KEPT_BEHIND = 2 << 20  # two of WavPack's largest blocks


class InputFile:
    """What input that can seek and input that cannot have in common."""

    size: int | None = None

    def __init__(self, job: Job, pause: Callable[[], bool], is_stopping: Callable[[], bool]) -> None:
        self._job, self._pause, self._is_stopping = job, pause, is_stopping
        self.offset = 0
        self.is_opening = True
        """Whether the demuxer may yet be opened again from the start."""
        self.has_ended = False
        """Whether the last read met the end."""
        self.unused = 0
        """Bytes read since the last packet, which FFmpeg may be holding."""

    @property
    def is_over(self) -> bool:
        return self._job.error is not None or self._is_stopping()

    def read(self, size: int) -> bytes:
        limits = self._job.out.limits
        if self.is_opening and self.unused > (limits.tag_bytes if self.size else limits.tail_bytes):
            self._fail(f"its audio does not start within Limits.{'tag' if self.size else 'tail'}_bytes")
        elif not self.is_opening and self.unused > limits.packet_bytes + limits.junk_bytes:
            self._fail("it has no packet within Limits.packet_bytes and Limits.junk_bytes")
        size, data = min(size, _LARGEST_READ), b""
        while len(data) < size and not self.is_over and (part := self._read_some(size - len(data))):
            data += part
            self.offset += len(part)
        self.unused += len(data)
        self.has_ended = len(data) < size
        return data

    def seekable(self) -> bool:
        return self.size is not None or self._job.demuxer.seeks_back

    def tell(self) -> int:
        return self.offset

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        offset += {os.SEEK_CUR: self.offset, os.SEEK_END: self.size or 0}.get(whence, 0)
        if not 0 <= offset < 1 << 62 or (whence == os.SEEK_END and self.size is None):
            return -1
        self.offset = offset
        return offset

    def _fail(self, reason: str) -> None:
        self._job.error = LimitError(f"the {self._job.demuxer.label} stream cannot be read: {reason}")

    def _request(self, offset: int) -> bytes:
        job = self._job
        job.wanted = offset
        is_answered = self._pause()
        data, job.data, job.wanted = job.data, b"", None
        return data if is_answered else b""

    def _read_some(self, size: int) -> bytes:
        raise NotImplementedError


class _SeekingInput(InputFile):
    def __init__(self, job: Job, pause: Callable[[], bool], is_stopping: Callable[[], bool]) -> None:
        super().__init__(job, pause, is_stopping)
        self.size = job.size
        self._blocks: dict[int, bytes] = {}

    def _read_some(self, size: int) -> bytes:
        offset, blocks = self.offset, self._blocks
        if offset >= (self.size or 0):
            return b""
        start = next((at for at, block in blocks.items() if at <= offset < at + len(block)), offset)
        block = blocks[start] = blocks.pop(start, b"") or self._request(offset)
        if len(blocks) > _CACHED_BLOCKS:
            del blocks[next(iter(blocks))]
        return block[offset - start : offset - start + size]


class _PipedInput(InputFile):
    """It can go back to its start while opening. Later it can go back a little way, if the demuxer does."""

    def __init__(self, job: Job, pause: Callable[[], bool], is_stopping: Callable[[], bool]) -> None:
        super().__init__(job, pause, is_stopping)
        self._kept, self._kept_from, self._is_whole = bytearray(), 0, False
        self._farthest = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """More than `_KEPT_BEHIND` may be at hand, but that depends on how the input was split."""
        self._farthest = max(self._farthest, self.offset)
        if whence == os.SEEK_SET and not self.is_opening and offset < self._farthest - _KEPT_BEHIND:
            return -1
        return super().seek(offset, whence)

    def _read_some(self, size: int) -> bytes:
        kept = self._kept
        while self.offset >= self._kept_from + len(kept) and not self._is_whole:
            if not self.is_opening:
                dropped = max(0, len(kept) - (_KEPT_BEHIND if self._job.demuxer.seeks_back else 0))
                del kept[:dropped]
                self._kept_from += dropped
            data = self._request(self._kept_from + len(kept))
            kept += data
            self._is_whole = not data
        at = self.offset - self._kept_from
        return bytes(kept[at : at + size])


class _SpooledInput(InputFile):
    """A copy of a pipe in a temporary file, which has no name and goes when it is closed."""

    def fill(self, spool: "tempfile.SpooledTemporaryFile[bytes]") -> None:
        self._spool, size = spool, 0
        while not self.is_over and (data := self._request(size)):
            size += len(data)
            if size > self._job.out.limits.spool_bytes:
                self._fail("it must be read by seeking, and is over Limits.spool_bytes; give a path")
            else:
                with os_errors("write a temporary file"):
                    spool.write(data)
                    spool.flush()
        self.size = size

    def _read_some(self, size: int) -> bytes:
        try:
            with os_errors("read a temporary file"):
                self._spool.seek(min(self.offset, self.size or 0))
                return self._spool.read(size)
        except TransportError as error:
            self._job.error = error
            return b""


@contextmanager
def open_input(job: Job, pause: Callable[[], bool], is_stopping: Callable[[], bool]) -> Iterator[InputFile]:
    if job.size is not None:
        yield _SeekingInput(job, pause, is_stopping)
    elif not job.demuxer.must_seek:
        yield _PipedInput(job, pause, is_stopping)
    else:
        spool = tempfile.SpooledTemporaryFile(_KEPT_BEHIND)  # noqa: SIM115
        try:
            file = _SpooledInput(job, pause, is_stopping)
            file.fill(spool)
            yield file
        finally:
            with suppress(OSError):  # closing tries again to write what a full disk refused
                spool.close()
