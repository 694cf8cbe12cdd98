"""What each codec's header packets say, and how long its audio packets play."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, compress
from operator import itemgetter

from streamtag.errors import FormatError, LimitError
from streamtag.events import Picture
from streamtag.parsers.flac.blocks import STREAM_INFO_SIZE, read_stream_info
from streamtag.parsers.flac.frame_header import frame_samples
from streamtag.parsers.ogg.pages import FULL_SEGMENT, Page
from streamtag.parsers.opus import opus_samples
from streamtag.parsers.output import Output
from streamtag.tags.picture import read_flac_picture
from streamtag.tags.vorbis_comment import least_comment_end
from streamtag.vorbis import headers as vorbis

_ENDS_PACKET = bytes(size < FULL_SEGMENT for size in range(256))
_SECOND_MODE = bytes(byte >> 1 & 1 for byte in range(256))  # by the first byte of a Vorbis packet


class CodecMapping(ABC):
    """Made from a stream's first packet; raises FormatError if that is malformed."""

    name: str
    sample_rate: int
    channels: int
    bitrate: int | None = None
    pre_skip = 0
    """Samples at the start that only warm the decoder up."""
    longest_packet: int
    """In samples."""
    most_start_trim = 0
    """How many samples the first granule position may cut from the start."""
    may_trim_more = False
    """Whether it may cut any number, if the next page agrees."""
    has_padding = True
    """Whether the last granule position may cut samples from the end."""
    comment_is_framed = False
    comment_at = 0
    """Where the comments start in their packet."""

    def __init__(self, first: bytes, out: Output) -> None:
        self.config: tuple[bytes, ...] = ()
        """Empty until all that a decoder needs has come."""
        self.comment: bytes | None = None
        self.pictures: list[Picture] = []
        self.complete = False
        """Whether the last header packet has come."""

    @abstractmethod
    def is_header(self, packet: bytes) -> bool: ...

    @abstractmethod
    def add_header(self, packet: bytes) -> None: ...

    @abstractmethod
    def samples(self, packets: list[bytes]) -> list[int]:
        """How many samples a channel each of the next audio packets decodes to."""

    def may_be_first(self, page: Page) -> bool:
        """Whether to take this page of audio for the very first, where counting its samples is expensive."""
        return False

    def salvage(self, page: Page) -> Page | None:
        """The part of a damaged header page that the audio cannot do without."""
        return None

    def least_size(self, begun: bytearray) -> int:
        """The least size of the header packet that starts so."""
        return least_comment_end(begun, self.comment_at)


class VorbisMapping(CodecMapping):
    name = "vorbis"
    comment_is_framed = True
    may_trim_more = True  # Vorbis I, appendix A.2
    comment_at = len(vorbis.COMMENT)

    def __init__(self, first: bytes, out: Output) -> None:
        super().__init__(first, out)
        self._first = first
        self._out = out
        self._identification = found = vorbis.read_identification(first)
        self._counter: vorbis.SampleCounter | None = None
        self.sample_rate, self.channels, self.bitrate = found.sample_rate, found.channels, found.bitrate
        self.longest_packet, self.most_start_trim = found.block_sizes[1] // 2, found.block_sizes[1]

    def is_header(self, packet: bytes) -> bool:
        return packet.startswith((vorbis.IDENTIFICATION, vorbis.COMMENT, vorbis.SETUP))

    def add_header(self, packet: bytes) -> None:
        if packet.startswith(vorbis.COMMENT):
            self.comment = packet
        elif packet.startswith(vorbis.SETUP):
            self.complete = True
            if not self._out.mode.probing:
                self._counter = vorbis.SampleCounter(self._identification, packet, self._out.limits)
            self.config = (self._first, packet)

    def samples(self, packets: list[bytes]) -> list[int]:
        if self._counter is None:
            with suppress(FormatError, LimitError):
                self._counter = vorbis.SampleCounter(self._identification, self.config[1], self._out.limits)
        return self._counter.count(packets) if self._counter else [0] * len(packets)

    def may_be_first(self, page: Page) -> bool:
        """Nearly all encoders have two modes, the second for long blocks."""
        ends = list(compress(accumulate(page.lacing), page.lacing.translate(_ENDS_PACKET)))
        if len(ends) < 2 or ends[-2] == ends[-1]:
            return False
        is_long = bytes(itemgetter(0, *ends[:-1])(page.body)).translate(_SECOND_MODE)
        short, long = self._identification.block_sizes
        # Each block but the first and the last overlaps two others.
        long_overlaps = 2 * is_long.count(1) - is_long[0] - is_long[-1]
        samples = (2 * (len(ends) - 1) * short + long_overlaps * (long - short)) // 4
        return page.granule > 0 and abs(samples - page.granule) <= samples // 25

    def salvage(self, page: Page) -> Page | None:
        """The setup header, which is checked as it is read."""
        for index, at in enumerate(accumulate(page.lacing, initial=0)):
            if page.body.startswith(vorbis.SETUP, at):
                return replace(page, flags=0, lacing=page.lacing[index:], body=page.body[at:])
        return None

    def least_size(self, begun: bytearray) -> int:
        return super().least_size(begun) if begun.startswith(vorbis.COMMENT) else 0


class OpusMapping(CodecMapping):
    """RFC 7845."""

    name = "opus"
    sample_rate = 48000
    longest_packet = 5760
    comment_at = len("OpusTags")
    _HEAD = struct.Struct("<8xBBH7x")

    def __init__(self, first: bytes, out: Output) -> None:
        super().__init__(first, out)
        if len(first) < self._HEAD.size:
            raise FormatError("the Opus header is cut short")
        version, self.channels, self.pre_skip = self._HEAD.unpack_from(first)
        if version >> 4 or not self.channels:
            raise FormatError(f"the Opus header has version {version} and {self.channels} channels")
        self.config = (first,)

    def is_header(self, packet: bytes) -> bool:
        return packet.startswith((b"OpusTags", b"OpusHead"))

    def add_header(self, packet: bytes) -> None:
        if packet.startswith(b"OpusTags"):
            self.comment, self.complete = packet, True

    def samples(self, packets: list[bytes]) -> list[int]:
        return list(map(opus_samples, packets))


class FlacMapping(CodecMapping):
    """RFC 9639, section 10.1."""

    name = "flac"
    comment_at = 4
    longest_packet = 65535
    has_padding = False
    _STREAM_INFO = slice(17, 51)
    _COMMENT, _PICTURE, _IS_LAST = 4, 6, 0x80

    def __init__(self, first: bytes, out: Output) -> None:
        super().__init__(first, out)
        if first[9:13] != b"fLaC":
            raise FormatError("the FLAC header is malformed")
        self._configure(first[self._STREAM_INFO])

    def _configure(self, block: bytes) -> None:
        info = read_stream_info(block)
        self.sample_rate, self.channels, self.config = info.sample_rate, info.channels, (block,)

    def is_header(self, packet: bytes) -> bool:
        return packet[0] != 0xFF

    def add_header(self, packet: bytes) -> None:
        kind = packet[0] & ~self._IS_LAST
        self.complete = bool(packet[0] & self._IS_LAST)
        if kind == self._COMMENT:
            self.comment = packet
        elif kind == self._PICTURE:
            self.pictures.append(read_flac_picture(packet[4:]))

    def least_size(self, begun: bytearray) -> int:
        return 4 + int.from_bytes(begun[1:4])

    def samples(self, packets: list[bytes]) -> list[int]:
        return list(map(frame_samples, packets))


class OldFlacMapping(FlacMapping):
    """Before FLAC 1.1.1, the signature and the stream info were packets of their own."""

    def __init__(self, first: bytes, out: Output) -> None:
        CodecMapping.__init__(self, first, out)

    def add_header(self, packet: bytes) -> None:
        packet = packet.removeprefix(b"fLaC")
        if packet:
            super().add_header(packet)
            if not self.config:
                self._configure(packet[4 : 4 + STREAM_INFO_SIZE])


class SpeexMapping(CodecMapping):
    """The Speex manual, section 7.3."""

    name = "speex"
    _HEADER = struct.Struct("<36xi8xiii4xii8x")

    def __init__(self, first: bytes, out: Output) -> None:
        super().__init__(first, out)
        if len(first) < self._HEADER.size:
            raise FormatError("the Speex header is cut short")
        self.sample_rate, self.channels, bitrate, frame_size, frames, extra_headers = (
            self._HEADER.unpack_from(first)
        )
        if min(self.sample_rate, self.channels, frame_size) <= 0 or not 0 <= frames * frame_size <= 65536:
            raise FormatError("the Speex header is malformed")
        self.bitrate = bitrate if bitrate > 0 else None
        self.config = (first,)
        self.longest_packet = frame_size * (frames or 1)
        self.most_start_trim = 2 * frame_size  # the encoder's look-ahead
        self._headers = 0
        self._all_headers = 2 + min(max(0, extra_headers), 16)

    def is_header(self, packet: bytes) -> bool:
        return not self.complete

    def add_header(self, packet: bytes) -> None:
        self._headers += 1
        self.complete = self._headers == self._all_headers
        if self._headers == 2:
            self.comment = packet

    def samples(self, packets: list[bytes]) -> list[int]:
        return [self.longest_packet] * len(packets)


CODECS: Mapping[bytes, type[CodecMapping]] = {
    vorbis.IDENTIFICATION: VorbisMapping,
    b"OpusHead": OpusMapping,
    b"\x7fFLAC": FlacMapping,
    b"fLaC": OldFlacMapping,
    b"Speex   ": SpeexMapping,
}
OTHER_CODECS = {b"\x80theora": "Theora video"}
