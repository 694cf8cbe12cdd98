"""One sample of every format, and of every layout that its parser treats differently."""

from typing import NamedTuple

from tests.builders import icy_body, id3, ogg_bytes, ogg_link
from tests.parsers import asf_files
from tests.parsers.lossless import ID3V1, ape_tag, monkeys_audio, musepack_sv7
from tests.support import FIXTURES, fixture


class Sample(NamedTuple):
    data: bytes
    icy_metaint: int | None = None


MP3, AAC = fixture("cbr.mp3"), fixture("stereo.aac")
TITLES = ["A - One", b"", "B - Two", "B - Two", b"adw_ad='true';"]
_CHAIN = ogg_bytes(ogg_link("TITLE=One", "X=" + "x" * 9000) + ogg_link("TITLE=Two", name="opus.opus"))
_TAGGED = id3(TIT2="One") + MP3 + b"TAG" + bytes(125) + id3(TIT2="Two") + AAC

FILES = {
    # Every audio fixture, so that a new one is a sample without being listed.
    **{
        name: Sample(fixture(name))
        for name in sorted(path.relative_to(FIXTURES).as_posix() for path in FIXTURES.rglob("*.*"))
        if not name.startswith(("stored/", "make", "ffmpeg/"))
    },
    "old monkey's audio": Sample(monkeys_audio(3970)),
    "monkey's audio": Sample(monkeys_audio(3990)),
    "asf fragments": Sample(asf_files.file(asf_files.FRAGMENTS)),
    "asf broadcast": Sample(asf_files.file(asf_files.COMPRESSED, broadcast=True)),
    "musepack sv7": Sample(musepack_sv7()),
    "ogg chain": Sample(_CHAIN),
    "tags between frames": Sample(_TAGGED),
}
STREAMS = {
    "icy mp3": Sample(icy_body(TITLES, 1000, _TAGGED[100:]), 1000),
    "icy aac": Sample(icy_body(TITLES, 64, AAC), 64),
    "icy ogg": Sample(icy_body(TITLES, 4096, _CHAIN), 4096),
    "saved response": Sample(b"ICY 200 OK\nicy-metaint:1000\r\n\r\n" + icy_body(TITLES)),
    "web page": Sample(b"<html><body>" + b"Not here. " * 100),
}
SAMPLES = FILES | STREAMS
REFUSED = ("theora.ogv",)

JUNK = bytes(range(130, 170))
ENDINGS = {
    "alone": b"",
    "junk": JUNK,
    "id3v1": ID3V1,
    "junk and id3v1": JUNK + ID3V1,
    "junk, ape and id3v1": JUNK + ape_tag(b"Last") + ID3V1,
}
