"""Walking the chunks of a WAV, AIFF or CAF file, as they are really written."""

import re
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal, NamedTuple

from streamtag.errors import FormatError
from streamtag.events import NativeHeader
from streamtag.parsers.blocks import BlockReader, Coding
from streamtag.parsers.inline_tags.trailing import parse_rest
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader, search_marker_for
from streamtag.parsers.spool import Spool
from streamtag.tags.id3 import tag as id3

UNKNOWN_SIZE = 0xFFFFFFFF
_HEADER_SIZE = 8
_FORM_SIZE = 12
_LOOKAHEAD = 12
_NAME = re.compile(rb"(?!TAG|APETAGEX|LYRICSBE)[!-~][ -~]{3}.{4}", re.DOTALL)
_ID3 = re.compile(id3.SIGNATURE)
_ID3_NAMES = (b"id3 ", b"ID3 ", b"ID32")
_ALWAYS_KNOWN = (*_ID3_NAMES, b"RIFF", b"FORM")
_SMALL_CHUNK = 4096  # not a tag, so not subject to their limit


class _EarlyAudio(NamedTuple):
    """Audio that came before the chunks that explain it."""

    offset: int
    spool: Spool | None
    """None if the reader can go back for it, or it was not kept."""


class ChunkFile:
    """Walks to the end of the stream, whatever size the file gives itself: taggers leave that as it was.

    A subclass fills `readers`, whose functions set `coding`, `native` and `stated_samples`.
    """

    container: ClassVar[str]
    byte_order: ClassVar[Literal["little", "big"]]
    audio_name: ClassVar[bytes]
    header_names: ClassVar[tuple[bytes, ...]]
    signature: ClassVar[re.Pattern[bytes]]
    """The start of a file. Speech services join several end to end."""

    def __init__(self, reader: Reader, out: Output) -> None:
        self.reader = reader
        self.out = out
        self.readers: Mapping[bytes, Callable[[bytes], None]] = {}
        """What to do with the body of each chunk that is wanted. Raises FormatError if it is malformed."""
        self.coding: Coding | None = None
        self.native: NativeHeader | None = None
        self.stated_samples = 0
        self._room = out.limits.tag_bytes
        self._origin = out.position
        self._form_end = self._last_size = 0
        self._is_joined = self._announced = False
        self._declared: int | None = None
        self._held: int | None = None
        self._early: _EarlyAudio | None = None

    @classmethod
    def parse_all(cls, reader: Reader, out: Output) -> Parse[None]:
        """The file, and any that are joined to it."""
        file = cls(reader, out)
        while (yield from file._parse()):
            file = cls(reader, out)
            file._is_joined = True

    # What a format may override

    def read_form(self) -> Parse[None]:
        """Pass over what comes before the first chunk."""
        form = yield from self.reader.read(_FORM_SIZE)
        size = int.from_bytes(form[4:8], self.byte_order)
        self._form_end = self.reader.offset - 4 + size

    def next_chunk(self) -> Parse[tuple[bytes, int] | None]:
        """Read a chunk's name and size; None if no chunk follows."""
        reader = self.reader
        ahead = yield from reader.peek(_LOOKAHEAD)
        if len(ahead) >= _HEADER_SIZE and ((name := ahead[:4]) in self.readers or name == self.audio_name):
            self.out.offset = reader.offset  # the usual case, made quick for probes
            reader.drop(_HEADER_SIZE)
            return name, int.from_bytes(ahead[4:8], self.byte_order)
        is_past_form = self._held is not None and reader.offset + 1 >= self._form_end
        at = self._chunk_start(ahead, is_past_form)
        if at is None and (self._held is None or self.coding is None) and (yield from self._resync()):
            ahead, at = (yield from reader.peek(_LOOKAHEAD)), 0
        if at is None:
            if len(ahead) == 1:  # a pad byte
                reader.drop(1)
            return None
        reader.drop(at)
        self.out.offset = reader.offset
        if ahead.startswith(b"ID3", at) and _ID3.match(head := (yield from reader.peek(id3.HEADER_SIZE))):
            return _ID3_NAMES[0], id3.tag_size(head)  # appended as to an MP3, in no chunk
        if ahead.startswith((b"RIF", b"RF64", b"FORM"), at) and self.signature.match(
            (yield from reader.peek(_LOOKAHEAD))
        ):
            return None
        reader.drop(_HEADER_SIZE)
        return ahead[at : at + 4], int.from_bytes(ahead[at + 4 : at + 8], self.byte_order)

    def open_audio(self, declared: int) -> Parse[int | None]:
        """Pass over what comes before the samples in their chunk. Returns their size, if that is known."""
        if declared == 0 and not (yield from self._is_empty()):  # as a recorder leaves it when it is killed
            return None
        return None if declared == UNKNOWN_SIZE else declared

    def is_described(self) -> bool:
        """Whether all the chunks have come that the audio cannot be read without."""
        return self.coding is not None

    def samples_in(self, coding: Coding, size: int) -> Parse[float | None]:
        """How many samples a channel so many bytes of the audio play, if that can be known."""
        yield from ()  # a format that has to count them may pause
        return coding.samples(size, self.stated_samples) if coding.block_samples else None

    def play(self, reader: Reader, coding: Coding, size: int | None) -> Parse[int]:
        """Emit the audio's packets and move the position on. Returns how many bytes it held."""
        blocks = BlockReader(reader, self.out, coding, size, self.stated_samples)
        yield from blocks.parse()
        self.out.totals.estimated |= not coding.is_exact
        return blocks.held

    def flush(self, *, at_end: bool) -> None:
        """Emit the tags that are made of several chunks."""

    # The walk

    def _parse(self) -> Parse[bool]:
        """Returns whether another file follows."""
        reader, out = self.reader, self.out
        yield from self.read_form()
        is_over = False
        for _ in range(out.limits.tag_entries + len(self.header_names) + 1):
            if not (chunk := (yield from self.next_chunk())):
                is_over = True
                break
            name, self._last_size = chunk
            if name == self.audio_name and self._held is None:
                if self._is_joined and not (yield from reader.fill(1)):
                    return False  # GStreamer, unable to seek back, writes its corrected header at the end
                if not chunk[1] and (yield from reader.peek(len(name))) == name:
                    continue  # an empty chunk was written first, and the real one after it
                is_whole = yield from self._parse_audio(chunk[1])
            else:
                is_whole = yield from self._parse_chunk(*chunk)
                if name == self.audio_name and chunk[1]:
                    out.problem("unsupported", "only the first chunk of audio is read", code="iff.more_audio")
            if not is_whole:
                message = f"the stream ends inside the chunk {name.decode('latin-1').strip()}"
                out.problem("truncated", message, code="iff.chunk_cut")
                break
        else:
            out.problem("limit", "there are more chunks than Limits.tag_entries", code="iff.too_many_chunks")
        if self._held is not None and not self._announced and self.coding:
            yield from self._play_early_audio(self.coding)
        is_followed = is_over and bool(self.signature.match((yield from reader.peek(_LOOKAHEAD))))
        if is_over and reader.data and not is_followed:
            yield from parse_rest(reader, out, pad=self._last_size & 1)
        if self.coding and not self._announced:
            yield from self._announce(self.coding)
        self._finish()
        return is_followed

    def _is_known(self, ahead: bytes, at: int) -> bool:
        name = ahead[at : at + 4]
        return len(ahead) >= at + _HEADER_SIZE and (
            name in self.readers
            or name == self.audio_name
            or name in _ALWAYS_KNOWN
            or bool(_ID3.match(ahead, at))
        )

    def _chunk_start(self, ahead: bytes, known_only: bool) -> int | None:
        """An odd size should be followed by a pad byte; some writers leave it out, and others add more."""
        zeros = len(ahead) - len(ahead.lstrip(b"\0"))
        places = (zeros,) if zeros else (0, 1) if self._last_size & 1 else (0,)
        for at in places:
            if self._is_known(ahead, at):
                return at
        return None if known_only else next((at for at in places if _NAME.match(ahead, at)), None)

    def _resync(self) -> Parse[bool]:
        """Go to the next chunk that we know, so that a bad name or size does not cost the audio after it."""
        reader, out, start = self.reader, self.out, self.reader.offset
        names = b"|".join(map(re.escape, (*self.readers, self.audio_name, *_ID3_NAMES)))
        marker = search_marker_for(rb"(?:%s)(?:[^ -~]...|.[^ -~]..|..[^ -~].|...[^ -~])" % names)  # not text
        if (at := (yield from reader.find(marker, 0, out.limits.junk_bytes))) is None:
            return False
        if any(reader.data[:at]):
            out.skipped(start, start + at)
        reader.drop(at)
        return True

    def _is_empty(self) -> Parse[bool]:
        """Whether a chunk comes next: one that we know, or any that fits in the size that the file states."""
        ahead = yield from self.reader.peek(_LOOKAHEAD)
        end = self.reader.offset + _HEADER_SIZE + int.from_bytes(ahead[4:8], self.byte_order)
        fits = _NAME.match(ahead) is not None and end <= self._form_end < UNKNOWN_SIZE // 4
        return not ahead or fits or self._is_known(ahead, 0)

    def _parse_chunk(self, name: bytes, size: int) -> Parse[bool]:
        reader, out = self.reader, self.out
        read = self._read_id3 if name in _ID3_NAMES else self.readers.get(name)
        if read is None:
            return (yield from reader.skip(size))
        if name not in self.header_names or size > _SMALL_CHUNK:
            if size > self._room:
                message = f"a chunk of {size} bytes is over Limits.tag_bytes"
                out.problem("limit", message, code="iff.chunk_too_large")
                return (yield from reader.skip(size))
            self._room -= size
        reader.expected_end = reader.offset + size + _LOOKAHEAD
        body = yield from reader.read(size)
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

    def _parse_audio(self, declared: int) -> Parse[bool]:
        reader = self.reader
        body = reader.offset
        size = self._declared = yield from self.open_audio(declared)
        self.flush(at_end=False)
        start = reader.offset
        if self.coding and (self.is_described() or size is None):
            self._held = yield from self.play(reader, (yield from self._announce(self.coding)), size)
        else:
            self._early = _EarlyAudio(start, (yield from self._keep(size)))
            self._held = reader.offset - start
        self._last_size = reader.offset - body if size else 0
        return size is None or self._held == size

    def _keep(self, size: int | None) -> Parse[Spool | None]:
        reader, spool = self.reader, Spool(self.out)
        if size is not None and self.out.mode.packets and reader.size is None and spool.has_room(size):
            yield from spool.add(reader, size)
            return spool
        yield from reader.skip(1 << 62 if size is None else size)
        return None

    def _play_early_audio(self, coding: Coding) -> Parse[None]:
        reader, early, size = self.reader, self._early, self._held or 0
        coding = yield from self._announce(coding)
        if early and self.out.mode.packets and reader.size is not None:
            resume_at = reader.offset
            reader.seek(early.offset)
            yield from self.play(reader, coding, size)
            reader.seek(resume_at)
        elif early and early.spool and size:

            def play(kept: Reader) -> Parse[None]:
                yield from self.play(kept, coding, size)

            yield from early.spool.replay(play, 0, early.offset, early.offset + size)
        else:
            if size and self.out.mode.packets:
                message = (
                    f"the file has more audio than Limits.{Spool(self.out).limit_name} before the chunks "
                    "that describe it, and this input cannot seek: give it as a local file"
                )
                self.out.problem("limit", message, early.offset if early else None, code="iff.audio_not_kept")
            samples = yield from self.samples_in(coding, size)
            self.out.clock.position += (samples or 0) / coding.sample_rate
            self.out.totals.estimated |= not coding.is_exact

    def _announce(self, coding: Coding) -> Parse[Coding]:
        coding = coding.fitted(self._declared or 0, self.stated_samples)
        self._announced = True
        samples = None if self._declared is None else (yield from self.samples_in(coding, self._declared))
        coding.announce(self.out, self.container, samples, self.native)
        return coding

    def _finish(self) -> None:
        out, totals = self.out, self.out.totals
        self.flush(at_end=True)
        if not self._announced:
            out.problem("damaged", "no chunk gives the format of the audio", code="iff.no_format_chunk")
        elif self._held is None:
            if not out.problem_count:
                out.problem("truncated", "there is no chunk of audio", code="iff.no_audio_chunk")
        elif out.position > self._origin or not self._held or (self.coding and self.coding.block_samples):
            totals.duration = (totals.duration or 0) + out.position - self._origin
            totals.audio_size = (totals.audio_size or 0) + self._held
