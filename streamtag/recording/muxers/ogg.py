"""Ogg files of one logical stream, whose time starts at zero."""

import secrets
import struct
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Header, Packet
from streamtag.parsers.ogg.pages import CONTINUED, FIRST, FULL_SEGMENT, LAST, checksum
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.muxers.vorbis_comment import LARGEST_FLAC_BLOCK, comment_block, picture_block
from streamtag.vorbis.headers import COMMENT, read_identification

_PAGE_SECONDS = 0.5  # the most that is lost with the process
MOST_SEGMENTS = 255
_HEADER = struct.Struct("<4sxBqII4xB")
_CRC = slice(22, 26)
_NO_PACKET_ENDS = -1


def segments(packet: bytes) -> int:
    return len(packet) // FULL_SEGMENT + 1


class PageWriter:
    """Packs the packets of one logical stream into numbered Ogg pages."""

    def __init__(self, serial: int, sequence: int = 0) -> None:
        self.serial = serial
        self.sequence = sequence

    def write(self, packets: Sequence[bytes], granule: int, *, last: bool = False) -> bytes:
        """Packets that fit one page, or one packet of any size."""
        lacing = b"".join(
            b"\xff" * (segments(packet) - 1) + bytes([len(packet) % FULL_SEGMENT]) for packet in packets
        )
        body, pages = b"".join(packets), bytearray()
        for at in range(0, len(lacing), MOST_SEGMENTS):
            table, is_final = lacing[at : at + MOST_SEGMENTS], at + MOST_SEGMENTS >= len(lacing)
            flags = CONTINUED * (at > 0) | FIRST * (self.sequence == 0) | LAST * (last and is_final)
            time = granule if is_final else _NO_PACKET_ENDS
            page = bytearray(_HEADER.pack(b"OggS", flags, time, self.serial, self.sequence, len(table)))
            page += table + body[at * FULL_SEGMENT : at * FULL_SEGMENT + sum(table)]
            page[_CRC] = checksum(page)
            pages += page
            self.sequence += 1
        return bytes(pages)


class _OggMuxer(Muxer):
    """A page is written when the packet after it comes, so that there is always one to mark as the last."""

    can_chain = True

    def __init__(self, header: Header) -> None:
        self._config = header.config
        self._rate = header.sample_rate
        # Files that are joined into a chain need different serial numbers.
        self._pages = PageWriter(secrets.randbits(31))
        self._header_pages = 0
        self._held: list[bytes] = []
        self._segments = 0
        self._granule = self._written_granule = 0

    @abstractmethod
    def _headers(self, metadata: TrackMetadata) -> list[bytes]: ...

    def _samples(self, packet: Packet) -> int:
        """How far the packet moves the granule position."""
        return round(packet.duration * self._rate)

    def head(self, metadata: TrackMetadata) -> bytes:
        pages = PageWriter(self._pages.serial)
        head = b"".join(pages.write([packet], 0) for packet in self._headers(metadata))
        if not self._header_pages:
            self._header_pages = self._pages.sequence = pages.sequence
        elif pages.sequence != self._header_pages:
            raise FormatError("the title does not fit the Ogg header pages")
        return head

    def add(self, packet: Packet) -> bytes:
        page = self._page() if self._held and self._needs_new_page(packet) else b""
        if self._granule:
            self._granule += round(packet.silence * self._rate)
        self._granule += self._samples(packet)
        self._held.append(packet.data)
        self._segments += segments(packet.data)
        return page

    def end(self, metadata: TrackMetadata) -> bytes:
        return self._page(last=True)

    def _needs_new_page(self, packet: Packet) -> bool:
        if self._segments + segments(packet.data) > MOST_SEGMENTS:
            return True
        # Only the first page can trim the start and only the last the end; granule 0 is for headers.
        if packet.trim_start or not self._granule or (packet.trim_end and self._written_granule):
            return False
        if packet.trim_end or packet.silence:  # on the first page, either would pass for a shifted start
            return True
        return self._granule - self._written_granule >= _PAGE_SECONDS * self._rate

    def _page(self, *, last: bool = False) -> bytes:
        page = self._pages.write(self._held, self._granule, last=last)
        self._held, self._segments, self._written_granule = [], 0, self._granule
        return page


class VorbisMuxer(_OggMuxer):
    extension = "ogg"

    def __init__(self, header: Header) -> None:
        super().__init__(header)
        if len(header.config) != 2:
            raise FormatError("the Vorbis headers are missing")
        read_identification(header.config[0])
        self._primed = False

    def prime(self, before: Sequence[Packet]) -> bytes:
        return self.add(before[-1]) if before else b""

    def _headers(self, metadata: TrackMetadata) -> list[bytes]:
        identification, setup = self._config
        return [identification, COMMENT + comment_block(metadata) + b"\1", setup]

    def _samples(self, packet: Packet) -> int:
        """A file's first packet plays nothing, even if it did in the link that it was cut from."""
        primed, self._primed = self._primed, True
        return super()._samples(packet) if primed else 0


class OpusMuxer(_OggMuxer):
    extension = "opus"
    _PRE_SKIP = slice(10, 12)
    _PRE_ROLL = 3840  # the 80 ms that RFC 7845 asks for

    def __init__(self, header: Header) -> None:
        super().__init__(header)
        self._rate = 48000
        if not b"".join(header.config).startswith(b"OpusHead"):
            raise FormatError("the Opus header is missing")

    def prime(self, before: Sequence[Packet]) -> bytes:
        unheard: list[Packet] = []
        pre_skip = 0
        for packet in reversed(before):
            samples = self._samples(packet)
            if pre_skip >= self._PRE_ROLL or pre_skip + samples > 0xFFFF:
                break
            pre_skip += samples
            unheard.insert(0, replace(packet, duration=0.0, silence=0.0, trim_start=samples))
        if unheard:
            head = bytearray(self._config[0])
            head[self._PRE_SKIP] = pre_skip.to_bytes(2, "little")
            self._config = (bytes(head),)
        return b"".join(map(self.add, unheard))

    def _headers(self, metadata: TrackMetadata) -> list[bytes]:
        return [self._config[0], b"OpusTags" + comment_block(metadata)]

    def _samples(self, packet: Packet) -> int:
        return super()._samples(packet) + packet.trim_start  # the pre-skip counts


class FlacMuxer(_OggMuxer):
    extension = "oga"
    _STREAM_INFO_SIZE = 34
    _COMMENT, _PICTURE, _IS_LAST = 4, 6, 0x80

    def __init__(self, header: Header) -> None:
        super().__init__(header)
        if [len(part) for part in header.config] != [self._STREAM_INFO_SIZE]:
            raise FormatError("the FLAC stream info is missing")

    def _headers(self, metadata: TrackMetadata) -> list[bytes]:
        blocks = [(self._COMMENT, comment_block(metadata, for_flac=True))]
        pictures = map(picture_block, metadata.pictures[:255])
        blocks += ((self._PICTURE, block) for block in pictures if len(block) <= LARGEST_FLAC_BLOCK)
        blocks[-1] = blocks[-1][0] | self._IS_LAST, blocks[-1][1]
        first = b"\x7fFLAC\1\0" + len(blocks).to_bytes(2) + b"fLaC" + _block(0, self._stream_info(metadata))
        return [first, *(_block(*block) for block in blocks)]

    def _stream_info(self, metadata: TrackMetadata) -> bytes:
        """The count of samples and the MD5 sum stay only if they are of this very audio."""
        info = self._config[0]
        if not metadata.cut_short and int.from_bytes(info[13:18]) & (1 << 36) - 1 == self._granule:
            return info
        return info[:13] + bytes([info[13] & 0xF0]) + bytes(20)


class SpeexMuxer(_OggMuxer):
    extension = "spx"
    _EXTRA_HEADERS = slice(68, 72)

    def __init__(self, header: Header) -> None:
        super().__init__(header)
        if not b"".join(header.config).startswith(b"Speex"):
            raise FormatError("the Speex header is missing")

    def _headers(self, metadata: TrackMetadata) -> list[bytes]:
        first = bytearray(self._config[0])
        first[self._EXTRA_HEADERS] = bytes(4)
        return [bytes(first), comment_block(metadata)]


def _block(kind: int, body: bytes) -> bytes:
    return bytes([kind]) + len(body).to_bytes(3) + body
