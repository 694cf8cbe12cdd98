"""VORB, the RTCP packet in which the draft carries the Vorbis headers (its section 4.1)."""

import struct
from typing import NamedTuple

import dpkt

from streamtag.errors import FormatError
from streamtag.rtp.payload import Configuration
from streamtag.rtp.rtcp import AppPacket, read_rtcp
from streamtag.vorbis.comments import pack_comment, unpack_comment
from streamtag.vorbis.headers import SETUP, Identification, read_identification, write_identification

NAME = b"VORB"
_FIELDS = struct.Struct(">IIIiiiBHB")
_CODEBOOK, _METADATA, _OVERFLOW = 0x80, 0x40, 0x20
_MAX_SIZE = 65000  # what fits a datagram beside a report


class Vorb(NamedTuple):
    """A parsed VORB packet: the Vorbis headers that apply from an RTP timestamp on."""

    timestamp: int
    identification: bytes
    setup: bytes | None = None
    comment: bytes | None = None
    uri: str | None = None
    """Where the headers are, if they did not fit."""
    damaged: tuple[int, int] | None = None
    """The stated length and checksum of a codebook that does not match them."""

    @property
    def refers_to_codebook(self) -> bool:
        """Whether it changes more than the comments, even if its codebook is unavailable."""
        return bool(self.setup or self.damaged or self.uri)


def read_vorb(data: bytes) -> Vorb:
    """Parse the data of an APP packet. Raises `FormatError`."""
    if len(data) < _FIELDS.size:
        raise FormatError("its VORB is cut short")
    timestamp, version, rate, most, nominal, least, exponents, channels, flags = _FIELDS.unpack_from(data)
    if version or channels > 255:
        raise FormatError("its VORB is not of Vorbis I")
    block_sizes = 1 << (exponents >> 4), 1 << (exponents & 15)
    vorb = Vorb(
        timestamp, write_identification(Identification(channels, rate, (most, nominal, least), block_sizes))
    )
    read_identification(vorb.identification)
    rest = data[_FIELDS.size :]
    # With the o flag, a block that is flagged may be only in the file.
    if flags & _CODEBOOK and not (flags & _OVERFLOW and rest.startswith(b"http")):
        length, checksum = int.from_bytes(rest[:2]), int.from_bytes(rest[2:4])
        codebook, rest = rest[4 : 4 + length], rest[4 + length :]
        if len(codebook) == length > 0 and has_checksum(codebook, checksum):
            vorb = vorb._replace(setup=with_prefix(codebook))
        elif length or not flags & _OVERFLOW:
            vorb = vorb._replace(damaged=(length, checksum))
    if flags & _OVERFLOW:
        uri, _, rest = rest.partition(b"\0")
        vorb = vorb._replace(uri=uri.decode(errors="replace"))
    if flags & _METADATA:
        strings = unpack_comment(rest, "big") or unpack_comment(rest, "little")
        if strings is None and vorb.uri is None and vorb.damaged is None:
            return vorb._replace(comment=rest)  # reading it will report the damage
        vorb = vorb._replace(comment=pack_comment(strings) if strings else None)
    return vorb


def read_header_file(data: bytes) -> Vorb:
    """Parse the file that SDP's `u=` or an overflow URI names. Raises `FormatError`."""
    try:
        found = [
            packet for packet in read_rtcp(data) if isinstance(packet, AppPacket) and packet.name == NAME
        ]
    except FormatError:
        found = []
    if not found:
        raise FormatError("it is not a VORB packet")
    vorb = read_vorb(found[0].data)
    if vorb.uri is not None:
        raise FormatError("it names yet another file")
    if vorb.setup is None:
        raise FormatError("its codebook is missing or fails its checksum")
    return vorb


def write_vorb(
    ssrc: int, timestamp: int, configuration: Configuration, *, with_codebook: bool = True
) -> AppPacket:
    channels, rate, bitrates, (short, long) = read_identification(configuration.identification)
    exponents = short.bit_length() - 1 << 4 | long.bit_length() - 1
    data = _FIELDS.pack(
        timestamp, 0, rate, *bitrates, exponents, channels, _CODEBOOK * with_codebook | _METADATA
    )
    comment = pack_comment(unpack_comment(configuration.comment) or [b""], "big")
    if with_codebook:
        setup = configuration.setup
        if len(data) + len(setup) + len(comment) > _MAX_SIZE:
            raise FormatError("the Vorbis headers are too large for a VORB packet; use the dialect rfc5215")
        data += struct.pack(">HH", len(setup), dpkt.in_cksum(setup)) + setup
    return AppPacket(ssrc, NAME, data + comment)


def with_prefix(codebook: bytes) -> bytes:
    return codebook if codebook.startswith(SETUP) else SETUP + codebook


def codebook_forms(setup: bytes) -> tuple[bytes, bytes]:
    """A sender may or may not count the header's prefix as part of the codebook."""
    return setup, setup.removeprefix(SETUP)


def has_checksum(codebook: bytes, checksum: int) -> bool:
    """Accepts the Internet checksum, and also its complement."""
    return dpkt.in_cksum(codebook) in (checksum, checksum ^ 0xFFFF)
