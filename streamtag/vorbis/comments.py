"""Packing and unpacking the comment header as bytes. `tags.vorbis_comment` reads it as a tag."""

from collections.abc import Iterable, Sequence
from typing import Literal

from streamtag.vorbis.headers import COMMENT

_ByteOrder = Literal["little", "big"]


def pack_comment(strings: Sequence[bytes], order: _ByteOrder = "little") -> bytes:
    """`strings` are the vendor string and then the comments."""
    vendor, *comments = (len(string).to_bytes(4, order) + string for string in strings)
    return vendor + len(comments).to_bytes(4, order) + b"".join(comments)


def unpack_comment(data: bytes, order: _ByteOrder = "little") -> list[bytes] | None:
    """The vendor string and the comments; None if the lengths do not fit."""
    at = 4 + int.from_bytes(data[:4], order)
    strings, count = [data[4:at]], int.from_bytes(data[at : at + 4], order)
    at += 4
    while at <= len(data) and len(strings) <= count:
        start, at = at + 4, at + 4 + int.from_bytes(data[at : at + 4], order)
        strings.append(data[start:at])
    return strings if at <= len(data) else None


def bare_comment(packet: bytes) -> bytes:
    """The header without its prefix and framing bit, so that equal comments compare equal."""
    data = packet.removeprefix(COMMENT)
    strings = unpack_comment(data)
    return data if strings is None else pack_comment(strings)


def has_entries(comment: bytes) -> bool:
    return len(unpack_comment(comment) or ()) > 1


def from_entries(vendor: str, entries: Iterable[tuple[str, str]], max_bytes: int) -> bytes:
    """Pack (name, value) pairs. Pictures are left out, and so are comments that exceed `max_bytes`."""
    strings = [vendor.encode(errors="replace")[:max_bytes]]
    room = max_bytes - len(strings[0])
    for name, value in entries:
        string = f"{name}={value}".encode(errors="replace")
        if name and name.lower() not in ("metadata_block_picture", "coverart") and len(string) + 4 <= room:
            strings.append(string)
            room -= len(string) + 4
    return pack_comment(strings)
