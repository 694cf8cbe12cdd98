"""ID3v2, ID3v1, APE and Lyrics3 tags, and MPEG and ADTS frames."""

import struct
import zlib

from fuzz.streams import target
from tests.builders import id3, id3_frame, id3_tag, syncsafe
from tests.support import fixture, pieces
from tests.tags.test_id3_frames import WRITTEN
from tests.tags.test_trailers import APPENDED, TITLE, ape, id3v1, lyrics3

AUDIO = fixture("mpeg25.mp3")[:700]
NAMES = [name for names in WRITTEN for name in names.split("/")]
BODY = b"\0eng\1\2a\0b\0\0\0\0\1\0\0\0\2c\0\0\0\0\3\0\0\0\4"


def mpeg_files():
    yield fixture("mpeg25.mp3")
    for name in ("cbr.mp3", "vbr.mp3", "free.mp3", "layer2.mp2", "mpeg2-crc.mp3"):
        yield fixture(name)[:2200]
    yield AUDIO[:300] + b"junk" + fixture("mpeg25.mp3")[300:] + id3(TIT2="Two") + fixture("quad.aac")[:900]
    yield AUDIO[:36] + b"VBRI" + struct.pack(">3H2I4H", 1, 0, 0, 700, 9, 1, 1, 2, 1) + AUDIO[62:]
    yield fixture("cbr.mp3")[:1500].replace(b"Info", b"VBRI")


def adts_files():
    quad, stereo = fixture("quad.aac")[:900], fixture("stereo.aac")[:2200]
    yield from (quad, stereo, stereo[:500] + b"junk" + id3(TIT2="Two") + stereo[500:] + quad + id3v1())


def trailer_files():
    cover = b"Cover Art (Front)", b"a.png\0\x89PNG\r\n\x1a\n", 2
    yield ape(TITLE, cover) + AUDIO + ape(TITLE, version=1000, header=False) + id3v1()
    yield AUDIO + lyrics3(b"IND0000210ETT00003OneLYR00002la") + id3v1(comment=bytes(29) + b"\1")
    yield AUDIO + b"LYRICSBEGINlaLYRICSEND" + b"TAG+".ljust(227, b"x") + id3v1()
    yield id3(SEEK=(700).to_bytes(4)) + AUDIO + APPENDED


def id3_files():
    for version in (2, 3, 4):
        names = [name for name in NAMES if (len(name) == 3) == (version == 2)]
        for group in pieces(names, 16):
            yield id3_tag(b"".join(id3_frame(name, BODY, version) for name in group), version)
    title, packed = id3_frame("TIT2", b"\1\xff\xfeA\0"), zlib.compress(b"\0Title")
    yield id3(CHAP=b"c\0" + struct.pack(">4I", 0, 9, 0, 0) + title, CTOC=b"t\0\3\1c\0" + title) + AUDIO
    yield id3(TCON="(17)(RX)Rock", TDRC="1999-01-02", TRCK="1/2", APIC=b"\0image/png\0\3\0\x89PNG")
    yield id3_tag(
        id3_frame("TIT2", syncsafe(6) + packed, 4, 0x09) + id3_frame("TALB", b"\1\0\xff\0a", 4, 0x42)
    )
    yield id3_tag(id3_frame("TIT2", (6).to_bytes(4) + packed, 3, 0x80), 3, 0x80)
    yield id3(TYER="1999", TDAT="0201", TIME="1200", RVA2=b"album\0\1\2\0\x10\x40\0", TIPL="mix\0A")
    yield id3(ATXT=b"\0audio/x\0\1a\0data", RVAD=b"\3\x10" + bytes(range(24)), EQUA=b"\x10\x80\1\0\2")
    yield id3_tag(struct.pack(">IHII", 10, 0x8000, 0, 0) + title + bytes(9), 3, 0x40)
    yield id3_tag(syncsafe(15) + b"\1\x70\0\5" + bytes(5) + b"\1\0" + title, 4, 0x40)


MPEG = target(mpeg_files, b"ID3|Xing|Info|VBRI|LAME|Lavf|\xff\xfb|\xff\xe3")
ADTS = target(adts_files, b"ID3|ADIF|\xff\xf1|\xff\xf8")
TRAILERS = target(trailer_files, b"3DI|TAG|TAG+|APETAGEX|LYRICSBEGIN|LYRICS200|LYRICSEND")
ID3 = target(id3_files, b"ID3|3DI|" + "|".join(NAMES).encode())
