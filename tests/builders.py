"""Streams put together around the fixtures' audio."""

import io
import struct

from mutagen.ogg import OggPage

from tests.support import fixture


def stream_title(text, encoding="utf-8"):
    return f"StreamTitle='{text}';".encode(encoding)


def icy_body(blocks, metaint=1000, audio=None):
    """The blocks (a str is a title) after the first intervals of audio, then empty ones."""
    audio = fixture("cbr.mp3") if audio is None else audio
    blocks = [stream_title(block) if isinstance(block, str) else block for block in blocks]
    assert len(audio) >= len(blocks) * metaint
    body = bytearray()
    for index in range(len(audio) // metaint):
        block = blocks[index] if index < len(blocks) else b""
        block += bytes(-len(block) % 16)
        body += audio[index * metaint : (index + 1) * metaint] + bytes([len(block) // 16]) + block
    return bytes(body) + audio[len(audio) // metaint * metaint :]


def syncsafe(number):
    return bytes(number >> shift & 0x7F for shift in (21, 14, 7, 0))


def id3_frame(name, body, version=4, flags=0):
    body = b"\x03" + body.encode() if isinstance(body, str) else body
    if version == 2:
        return name.encode() + len(body).to_bytes(3) + body
    size = syncsafe(len(body)) if version == 4 else len(body).to_bytes(4)
    return name.encode() + size + flags.to_bytes(2) + body


def id3_tag(body, version=4, flags=0):
    return b"ID3" + bytes([version, 0, flags]) + syncsafe(len(body)) + body


def id3(**frames):
    return id3_tag(b"".join(id3_frame(name, body) for name, body in frames.items()))


def vorbis_comment(*comments, vendor=b"test"):
    strings = [comment.encode() if isinstance(comment, str) else comment for comment in comments]
    counted = b"".join(struct.pack("<I", len(string)) + string for string in strings)
    return struct.pack("<I", len(vendor)) + vendor + struct.pack("<I", len(strings)) + counted


def ogg_pages(data):
    file, pages = io.BytesIO(data), []
    while file.tell() < len(data):
        pages.append(OggPage(file))
    return pages


def ogg_packets(data):
    return OggPage.to_packets(ogg_pages(data))


def ogg_bytes(pages):
    return b"".join(page.write() for page in pages)


def ogg_link(*comments, name="paged.ogg", serial=1, comment=None, setup=None):
    """The pages of a fixture with other comments, or with another whole comment or setup header."""
    pages = ogg_pages(fixture(name))
    count = next(index for index, page in enumerate(pages) if page.position > 0)
    headers = OggPage.to_packets(pages[:count])
    block = vorbis_comment(*comments)
    if headers[0].startswith(b"Opus"):
        headers[1] = b"OpusTags" + block
    elif headers[0].startswith(b"\x7fFLAC"):
        headers[1] = headers[1][:1] + len(block).to_bytes(3) + block
    else:
        headers[1:] = comment or b"\x03vorbis" + block + b"\x01", setup or headers[2]
    pages = [pages[0], *OggPage.from_packets(headers[1:], 1), *pages[count:]]
    for sequence, page in enumerate(pages):
        page.serial, page.sequence = serial, sequence
    return pages
