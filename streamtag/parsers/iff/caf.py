"""Apple's Core Audio Format (CAF)."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, repeat

from streamtag.errors import FormatError
from streamtag.events import NativeHeader
from streamtag.parsers.blocks import Coding, pcm_coding
from streamtag.parsers.codec_names import apple_codec, pcm_codec
from streamtag.parsers.iff.chunks import ChunkFile
from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.parsers.mp4.descriptors import read_descriptor
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.text import decode_utf8

_FILE_HEADER_SIZE = 8
_CHUNK = struct.Struct(">4sq")
_CHUNK_NAME = re.compile(rb"(?!TAG|APET|LYRI|ID3|caff)[ -~]{4}")
_DESCRIPTION = struct.Struct(">d4s5I")
_TABLE = struct.Struct(">qqii")
_EDIT_COUNT_SIZE = 4
_FLOAT, _LITTLE_ENDIAN = 1, 2
_ALAC_CONFIG_SIZE = 24
_LONGEST_PACKET, _USUAL_PACKET = 1 << 20, 4096  # samples
_PACKETS_A_STEP = 256
_NUMBER = re.compile(rb"[\x80-\xff]{0,8}[\0-\x7f]")
_FIELD_NAMES = {
    "track number": "tracknumber", "track": "tracknumber", "year": "date", "recorded date": "date",
    "comments": "comment", "encoding application": "encoder", "tempo": "bpm", "key signature": "initialkey",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class CafHeader(NativeHeader):
    """The `desc` chunk. A packet's bytes or frames are 0 where they vary."""

    sample_rate: float
    format_id: str
    format_flags: int
    bytes_per_packet: int
    frames_per_packet: int
    channels: int
    bits_per_channel: int


class CafFile(ChunkFile):
    """What the chunks of CAF mean. Packets that vary in size are listed in a table, which may come last."""

    container = "caf"
    byte_order = "big"
    audio_name = b"data"
    header_names = (b"desc", b"kuki")
    signature = re.compile(rb"caff\0\x01")

    def __init__(self, reader: Reader, out: Output) -> None:
        super().__init__(reader, out)
        self.readers = {
            b"desc": self._read_description,
            b"kuki": self._read_cookie,
            b"pakt": self._read_table,
            b"info": self._read_info,
        }
        self._packet_size = self._packet_frames = self._count = self._priming = 0
        self._table: bytes | None = None

    def read_form(self) -> Parse[None]:
        yield from self.reader.skip(_FILE_HEADER_SIZE)

    def next_chunk(self) -> Parse[tuple[bytes, int] | None]:
        header = yield from self.reader.peek(_CHUNK.size)
        if len(header) < _CHUNK.size or not _CHUNK_NAME.match(header):
            return None
        name, size = _CHUNK.unpack(header)
        if not (0 <= size < 1 << 56 or (name, size) == (self.audio_name, -1)):
            return None
        self.out.offset = self.reader.offset
        self.reader.drop(_CHUNK.size)
        return name, size

    def open_audio(self, declared: int) -> Parse[int | None]:
        yield from self.reader.skip(_EDIT_COUNT_SIZE if declared < 0 else min(declared, _EDIT_COUNT_SIZE))
        if 0 <= declared <= _EDIT_COUNT_SIZE:  # also what a recorder leaves when it is killed
            following = yield from self.reader.peek(_CHUNK.size)
            is_empty = not following or following[:4] in (b"caff", b"free", *self.readers)
            return 0 if is_empty else None
        return None if declared < 0 else declared - _EDIT_COUNT_SIZE

    @property
    def _needs_table(self) -> bool:
        return not (self._packet_size and self._packet_frames)

    def is_described(self) -> bool:
        return self._table is not None or not self._needs_table

    def samples_in(self, coding: Coding, size: int) -> Parse[float | None]:
        if not self._needs_table:
            return (yield from super().samples_in(coding, size))
        if self._table is None:
            return None
        total, packets = 0, self._packets(size)
        while (
            len(step := [played for _, played, _, _ in islice(packets, _PACKETS_A_STEP)]) == _PACKETS_A_STEP
        ):
            total += sum(step)
            yield from self.out.pause()
        return total + sum(step)

    def play(self, reader: Reader, coding: Coding, size: int | None) -> Parse[int]:
        if not self._needs_table:
            return (yield from super().play(reader, coding, size))
        out, start, rate = self.out, reader.offset, coding.sample_rate
        if not out.mode.packets:
            yield from reader.skip(1 << 62 if size is None else size)
            samples = yield from self.samples_in(coding, reader.offset - start)
            out.advance((samples or 0) / rate)
            return reader.offset - start
        packets = self._packets(math.inf if size is None else size)
        for number, (length, played, trim_start, trim_end) in enumerate(packets, 1):
            if not number % _PACKETS_A_STEP:
                yield from out.pause()
            if length > out.limits.packet_bytes:
                out.problem("limit", "a CAF packet is over Limits.packet_bytes", code="caf.packet_too_large")
                yield from reader.skip(length)
            elif len(data := (yield from reader.read(length))) < length:
                return reader.offset - start
            else:
                out.packet(data, played / rate, trim_start=trim_start, trim_end=trim_end)
        listed = reader.offset
        yield from reader.skip(1 << 62 if size is None else start + size - listed)
        if reader.offset > listed:
            message = f"{reader.offset - listed} bytes of audio are not in the CAF packet table"
            out.problem("damaged", message, listed, code="caf.packets_unlisted")
        return reader.offset - start

    def _packets(self, room: float) -> Iterator[tuple[int, int, int, int]]:
        """For each that fits in `room` bytes: its size, the samples that it plays, and its two trims."""
        numbers = (_read_number(match[0]) for match in _NUMBER.finditer(self._table or b"", _TABLE.size))
        sizes = repeat(self._packet_size) if self._packet_size else numbers
        lengths = repeat(self._packet_frames) if self._packet_frames else numbers
        early, left = self._priming, self.stated_samples or math.inf
        for size, frames in islice(zip(sizes, lengths, strict=False), self._count):
            if (room := room - size) < 0:
                return
            skipped = min(frames, early)
            played = int(min(frames - skipped, left))
            early, left = early - skipped, left - played
            # A short last packet of these decodes to no more than it holds.
            is_short = self.coding is not None and self.coding.codec in ("alac", "flac")
            yield size, played, skipped, 0 if is_short else frames - skipped - played

    def _read_description(self, body: bytes) -> None:
        if len(body) < _DESCRIPTION.size:
            raise FormatError("the CAF description is cut short")
        rate, code, flags, size, frames, channels, bits = _DESCRIPTION.unpack_from(body)
        if not (1 <= rate < 1 << 32 and 0 < channels < 1 << 16):
            raise FormatError("the CAF description has no channels or no sample rate")
        if self.coding:
            return
        name = code.decode("latin-1")
        if name == "lpcm":
            if not 0 < size // channels <= 8:
                raise FormatError("the CAF description has no sample size")
            codec = pcm_codec(
                "f" if flags & _FLOAT else "s",
                8 * (size // channels),
                little_endian=bool(flags & _LITTLE_ENDIAN),
            )
            self.coding, frames = pcm_coding(codec, rate, channels), 1
        else:
            codec = "aac" if name.startswith("aac") else apple_codec(name, bits)
            self.coding = Coding(
                codec, rate, channels, size or 1, frames if size else 0, bits_per_sample=bits or None
            )
        self.native = CafHeader(rate, name, flags, size, frames, channels, bits)
        if not size and frames > _LONGEST_PACKET:  # as FFmpeg writes for FLAC
            frames, self.out.totals.estimated = _USUAL_PACKET, True
        self._packet_size, self._packet_frames = size, frames

    def _read_cookie(self, body: bytes) -> None:
        """The decoder's configuration, in the form that it has in MP4."""
        if not (coding := self.coding):
            return
        if coding.codec == "aac":
            try:
                body = read_descriptor(bytes(4) + body).specific_info
            except (struct.error, IndexError):
                raise FormatError("the CAF file's AAC configuration is cut short") from None
            audio = read_audio_config(body)
            coding = coding._replace(channels=2 if audio.ps else coding.channels)
        elif coding.codec == "alac":
            at = body.rfind(b"alac", 0, 20) + 8 if b"alac" in body[:20] else 0  # old files have the atoms too
            body = struct.pack(">I4s4x", 12 + _ALAC_CONFIG_SIZE, b"alac") + body[at : at + _ALAC_CONFIG_SIZE]
        elif coding.codec == "flac" and (at := body.find(b"dfLa")) >= 0:
            body = body[at + 12 : at + 46]
        elif coding.codec == "opus" and not body.startswith(b"OpusHead"):
            return  # Apple's own form is not documented, and mono and stereo need none
        self.coding = coding._replace(config=(body,))

    def _read_table(self, body: bytes) -> None:
        if len(body) < _TABLE.size:
            raise FormatError("the CAF packet table is cut short")
        count, valid, priming, _ = _TABLE.unpack_from(body)
        self._table, self._count, self._priming = body, max(0, count), max(0, priming)
        # Only the padding of the last packets may be left out.
        most = self._count * self._packet_frames - self._priming
        self.stated_samples = (
            valid if valid > 0 and most - valid <= 2 * self._packet_frames and most > 0 else 0
        )

    def _read_info(self, body: bytes) -> None:
        most = 2 * self.out.limits.tag_entries
        texts = [decode_utf8(text, self.out.encoding) for text in body[4:].split(b"\0", most)[:most]]
        fields = {
            _FIELD_NAMES.get(name.lower(), name): value
            for name, value in zip(texts[::2], texts[1::2], strict=False)
            if name
        }
        if fields:
            self.out.tag("caf", fields)


def _read_number(data: bytes) -> int:
    """Seven bits a byte, the highest first."""
    number = 0
    for byte in data:
        number = number << 7 | byte & 0x7F
    return number
