"""The payload format of RFC 5215, which FFmpeg and GStreamer send."""

import struct
from collections.abc import Sequence

from streamtag.errors import FormatError
from streamtag.rtp.payload import Configuration, DataType, FragmentType, VorbisPayload, fragments
from streamtag.vorbis.comments import bare_comment
from streamtag.vorbis.headers import COMMENT, IDENTIFICATION, SETUP

MAX_PACKETS = 15
_HEADER_SIZE = 4
_LENGTH_SIZE = 2
_MAX_HEADERS = 64
_MAX_NUMBER_BYTES = 5
_FRAGMENT_TYPES, _DATA_TYPES = tuple(FragmentType), tuple(DataType)  # indexing is faster than an enum call


def read_payload(data: bytes) -> VorbisPayload | None:
    """None if `data` is not such a payload."""
    if len(data) < _HEADER_SIZE:
        return None
    ident, count = int.from_bytes(data[:3]), data[3] & 15
    fragment_type, data_type = _FRAGMENT_TYPES[data[3] >> 6], _DATA_TYPES[data[3] >> 4 & 3]
    if data_type == DataType.IGNORED:
        return VorbisPayload(data_type, fragment_type, [], ident)
    if data_type == DataType.AUDIO and fragment_type == FragmentType.WHOLE:
        packets = _bundle(data, count)
        return VorbisPayload(data_type, fragment_type, packets, ident) if packets else None
    body = data[_HEADER_SIZE + _LENGTH_SIZE :]
    fits = body and int.from_bytes(data[_HEADER_SIZE : _HEADER_SIZE + _LENGTH_SIZE]) == len(body)
    # A packed configuration's length leaves out its own table of lengths, and GStreamer's can overflow.
    opens_configuration = (
        data_type == DataType.CONFIGURATION and fragment_type <= FragmentType.FIRST and b"vorbis" in body[:40]
    )
    return VorbisPayload(data_type, fragment_type, [body], ident) if fits or opens_configuration else None


def _bundle(data: bytes, count: int) -> list[bytes] | None:
    packets, at = [], _HEADER_SIZE
    for _ in range(count):
        start = at + _LENGTH_SIZE
        at = start + int.from_bytes(data[at:start])
        packets.append(data[start:at])
    return packets if at == len(data) else None


def bundle_size(packets: Sequence[bytes]) -> int | None:
    """The size of the payload that holds these packets; None if none can."""
    return (
        _HEADER_SIZE + sum(_LENGTH_SIZE + len(packet) for packet in packets)
        if len(packets) <= MAX_PACKETS
        else None
    )


def write_payloads(
    packets: Sequence[bytes], room: int, ident: int, data_type: DataType = DataType.AUDIO
) -> list[bytes]:
    """One bundle, or the fragments of a lone packet that needs more than `room` bytes."""
    if len(packets) > 1:
        groups = [(FragmentType.WHOLE, packets)]
    else:
        groups = [
            (fragment_type, [data])
            for fragment_type, data in fragments(packets[0], room - _HEADER_SIZE - _LENGTH_SIZE)
        ]
    payloads = []
    for fragment_type, parts in groups:
        header = (
            ident << 8
            | fragment_type << 6
            | data_type << 4
            | (len(parts) if fragment_type == FragmentType.WHOLE else 0)
        )
        # The first length of a configuration counts its headers alone (section 3.1.1).
        table = (
            parts[0].index(IDENTIFICATION)
            if data_type == DataType.CONFIGURATION and fragment_type <= FragmentType.FIRST
            else 0
        )
        payloads.append(
            header.to_bytes(4) + b"".join((len(part) - table).to_bytes(2) + part for part in parts)
        )
    return payloads


def read_configuration(packed: bytes) -> Configuration:
    """A packed configuration (section 3.1.1)."""
    lengths, at = _header_lengths(packed, 0)
    headers = []
    for length in lengths:
        headers.append(packed[at : at + length])
        at += length
    headers.append(packed[at:])
    # GStreamer may send the three twice over, and FFmpeg's comment header is empty.
    found = {header[: len(SETUP)]: header for header in headers}
    if IDENTIFICATION not in found or SETUP not in found:
        raise FormatError("a packed configuration lacks its identification or setup header")
    return Configuration(found[IDENTIFICATION], bare_comment(found.get(COMMENT, b"")), found[SETUP])


def write_configuration(configuration: Configuration) -> bytes:
    identification, comment = configuration.identification, write_comment(configuration.comment)
    table = b"".join(map(_write_number, (2, len(identification), len(comment))))
    return table + identification + comment + configuration.setup


def write_comment(comment: bytes) -> bytes:
    return COMMENT + comment + b"\1"


def read_packed_headers(data: bytes) -> dict[int, Configuration]:
    """SDP's `configuration` (section 3.2.1), by Ident."""
    configurations = {}
    count, at = int.from_bytes(data[:4]), 4
    for left in range(count, 0, -1):
        ident, total, start = int.from_bytes(data[at : at + 3]), int.from_bytes(data[at + 3 : at + 5]), at + 5
        lengths, at = _header_lengths(data, start)
        at += sum(lengths) + (total - sum(lengths)) % 65536  # large tags overflow the total
        configurations[ident] = read_configuration(data[start:at] if left > 1 else data[start:])
    return configurations


def write_packed_headers(ident: int, configuration: Configuration) -> bytes:
    packed = write_configuration(configuration)
    total = len(packed) - packed.index(IDENTIFICATION)
    return struct.pack(">I3sH", 1, ident.to_bytes(3), total % 65536) + packed


def _header_lengths(data: bytes, at: int) -> tuple[list[int], int]:
    """The lengths of all headers but the last, and where the first starts."""
    count, at = _read_number(data, at)
    if count > _MAX_HEADERS:
        raise FormatError(f"a packed configuration claims {count + 1} headers")
    lengths = []
    for _ in range(count):
        length, at = _read_number(data, at)
        lengths.append(length)
    return lengths, at


def _read_number(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for end, byte in enumerate(data[at : at + _MAX_NUMBER_BYTES], at + 1):
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number, end
    raise FormatError("a packed configuration is cut short")


def _write_number(number: int) -> bytes:
    shifts = range(7 * (max(number.bit_length() - 1, 0) // 7), -1, -7)
    return bytes(number >> shift & 0x7F | (0x80 if shift else 0) for shift in shifts)
