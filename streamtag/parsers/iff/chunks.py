"""The chunks of a WAV or AIFF file, as they are really written."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal

from streamtag.errors import FormatError
from streamtag.events import Header
from streamtag.parsers.inline_tags.trailing import parse_rest, parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.id3 import tag as id3

UNKNOWN_SIZE = 0xFFFFFFFF
_HEADER_SIZE = 8
_FORM_SIZE = 12
_GLANCE = 12
_NAME = re.compile(rb"(?!TAG|APETAGEX|LYRICSBE)[!-~][ -~]{3}.{4}", re.DOTALL)
_ID3 = re.compile(id3.SIGNATURE)
_ID3_NAMES = (b"id3 ", b"ID3 ", b"ID32")
_SMALL_CHUNK = 4096  # not a tag, so not subject to their limit


class ChunkFile(ABC):
    """Walks to the end of the stream, whatever size the file gives itself: taggers leave that as it was."""

    byte_order: ClassVar[Literal["little", "big"]]
    audio_name: ClassVar[bytes]
    header_names: ClassVar[tuple[bytes, ...]]

    def __init__(self, reader: Reader, out: Output) -> None:
        self.reader = reader
        self.out = out
        self.readers: Mapping[bytes, Callable[[bytes], None]] = {}
        """What to do with the body of each chunk that is wanted. Raises FormatError if it is malformed."""
        self._room = out.limits.tag_bytes
        self._announced = False
        self._declared: int | None = None
        self._held: int | None = None

    @abstractmethod
    def header(self, audio_size: int | None) -> Header | None:
        """None until the format is known."""

    @abstractmethod
    def duration(self, declared: int | None, held: int) -> float | None:
        """By the size that the audio chunk declared, and the bytes that it held."""

    @abstractmethod
    def flush(self, *, at_end: bool) -> None:
        """Emit the tags that are made of several chunks."""

    def audio_size(self, declared: int) -> int | None:
        return None if declared == UNKNOWN_SIZE else declared

    def parse(self) -> Parse[None]:
        reader, out = self.reader, self.out
        form_end = reader.offset + _HEADER_SIZE + int.from_bytes(reader.data[4:8], self.byte_order)
        reader.drop(_FORM_SIZE)
        size = 0
        for _ in range(out.limits.tag_entries + len(self.header_names) + 1):
            glance = yield from reader.peek(_GLANCE)
            at = self._next_chunk(glance, size, self._held is not None and reader.offset + 1 >= form_end)
            if at is None:
                if len(glance) > 1:  # else it is a pad byte
                    yield from parse_rest(reader, out, pad=size & 1)
                break
            reader.drop(at)
            out.offset = reader.offset
            if glance.startswith(b"ID3", at) and _ID3.match(
                head := (yield from reader.peek(id3.HEADER_SIZE))
            ):
                name, size = _ID3_NAMES[0], id3.tag_size(head)  # appended as to an MP3, in no chunk
            else:
                name, size = glance[at : at + 4], int.from_bytes(glance[at + 4 : at + 8], self.byte_order)
                reader.drop(_HEADER_SIZE)
            if name == self.audio_name and self._held is None:
                whole = yield from self._audio(size)
                size = self._held or 0
            else:
                whole = yield from self._chunk(name, size)
            if not whole:
                out.problem(
                    "truncated",
                    f"the stream ends inside the chunk {name.decode().strip()}",
                    code="iff.chunk_cut",
                )
                break
        else:
            out.problem("limit", "there are more chunks than Limits.tag_entries", code="iff.too_many_chunks")
        self._finish()

    def _is_known(self, glance: bytes, at: int) -> bool:
        name = glance[at : at + 4]
        return len(glance) >= at + _HEADER_SIZE and (
            name in self.readers
            or name == self.audio_name
            or name in _ID3_NAMES
            or bool(_ID3.match(glance, at))
        )

    def _next_chunk(self, glance: bytes, last_size: int, known_only: bool) -> int | None:
        """An odd size should be followed by a pad byte; some writers leave it out, and others add more."""
        if not glance:
            return None
        zeros = len(glance) - len(glance.lstrip(b"\0"))
        places = (zeros,) if zeros else (0, 1) if last_size & 1 else (0,)
        for at in places:
            if self._is_known(glance, at):
                return at
        return None if known_only else next((at for at in places if _NAME.match(glance, at)), None)

    def _chunk(self, name: bytes, size: int) -> Parse[bool]:
        reader, out = self.reader, self.out
        read = self._read_id3 if name in _ID3_NAMES else self.readers.get(name)
        if read is None:
            return (yield from reader.skip(size))
        if name not in self.header_names or size > _SMALL_CHUNK:
            if size > self._room:
                out.problem(
                    "limit", f"a chunk of {size} bytes is over Limits.tag_bytes", code="iff.chunk_too_large"
                )
                return (yield from reader.skip(size))
            self._room -= size
        reader.expected_end = reader.offset + size + _GLANCE
        body = yield from reader.peek(size)
        reader.drop(size)
        try:
            read(body)
        except FormatError as error:
            if len(body) == size:
                out.problem("damaged", str(error), code="iff.bad_chunk")
        return len(body) == size

    def _read_id3(self, body: bytes) -> None:
        if not _ID3.match(body):
            raise FormatError("an ID3 chunk holds no ID3v2 tag")
        self.out.emit(id3.read_id3(body, self.out)[0])

    def _audio(self, declared: int) -> Parse[bool]:
        reader, start, size = self.reader, self.reader.offset, self.audio_size(declared)
        if size == 0:  # also what a recorder leaves when it is killed
            glance = yield from reader.peek(_GLANCE)
            size = None if glance and not self._is_known(glance, 0) else 0
        self._declared = size
        self.flush(at_end=False)
        self._announce()
        whole = True
        if size is None:
            self._held = (yield from parse_trailers(reader, self.out)) - start
        else:
            whole = yield from reader.skip(size)
            self._held = reader.offset - start
        self.out.clock.position += self.duration(size, self._held) or 0.0
        return whole

    def _announce(self) -> None:
        if not self._announced and (header := self.header(self._declared)):
            self._announced = True
            self.out.emit(header)

    def _finish(self) -> None:
        out = self.out
        self._announce()
        self.flush(at_end=True)
        if not self._announced:
            out.problem("damaged", "no chunk gives the format of the audio", code="iff.no_format_chunk")
        elif self._held is not None:
            out.totals.duration, out.totals.audio_size = self.duration(self._declared, self._held), self._held
        elif not out.problem_count:
            out.problem("truncated", "there is no chunk of audio", code="iff.no_audio_chunk")
