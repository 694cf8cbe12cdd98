"""Ogg, with the headers and comments of its codecs."""

import re
from base64 import b64encode

from mutagen.ogg import OggPage

from fuzz.streams import target
from streamtag.parsers.ogg.pages import checksum
from tests.builders import id3, ogg_bytes, ogg_link, ogg_pages, vorbis_comment
from tests.parsers.test_flac import PICTURE
from tests.support import fixture
from tests.vorbis.synthetic import Stream

COMMENTS = (
    "TITLE=One",
    "CHAPTER001=00:00:01.5",
    "CHAPTER001NAME=A",
    b"METADATA_BLOCK_PICTURE=" + b64encode(PICTURE),
)


def repair(data):
    """A page reaches to the next, and its first packet takes up what it has gained or lost."""
    lead, *pages = re.split(b"(?=OggS)", data)
    return lead + b"".join(map(_repaired, pages))


def _repaired(page):
    if len(page) < 28:
        return page
    lacing, body = page[27 : 27 + page[26]], page[27 + page[26] :]
    if len(body) != sum(lacing):
        others = lacing.lstrip(b"\xff")[1:]
        whole, rest = divmod(len(body) - sum(others), 255)
        if whole < 0 or whole + len(others) >= 255:
            return page
        lacing = b"\xff" * whole + bytes([rest]) + others
        page = page[:26] + bytes([len(lacing)]) + lacing + body
    return page[:22] + checksum(page) + page[26:]


def _short(pages):
    """The audio is not decoded, so its first bytes will do."""
    pages = [*pages[:-1][:7], pages[-1]]
    for sequence, page in enumerate(pages):
        if page.position > 0 and page.complete:
            page.packets = [packet[:12] for packet in page.packets[:8]]
        if page.serial == pages[0].serial == pages[1].serial:
            page.sequence = sequence
    return ogg_bytes(pages)


def files():
    setup = Stream(1, mappings=1, submaps=1, modes=2, lookups=((1, False),), shapes=("ordered",)).headers[1]
    vorbis = _short(ogg_link(*COMMENTS, setup=setup))
    opus = _short(ogg_link(*COMMENTS, name="opus.opus", serial=2))
    yield from (vorbis, opus, vorbis + opus, id3(TIT2="One") + opus[:-9] + vorbis)
    yield _short(ogg_link("TITLE=One", name="flac.oga"))
    yield from (_short(ogg_pages(fixture(name))) for name in ("speex.spx", "theora.ogv"))
    comment = b"OpusTags" + vorbis_comment("TITLE=One", "COVERART=" + "A" * 900)
    head, _, *audio = ogg_pages(opus)
    pages = [head, *OggPage.from_packets([comment], 1, default_size=255, wiggle_room=0), *audio]
    for sequence, page in enumerate(pages):
        page.serial, page.sequence = head.serial, sequence
    yield from (ogg_bytes(pages), ogg_bytes(pages[:2] + pages[3:]))
    first, second = ogg_pages(vorbis), ogg_pages(opus)
    yield ogg_bytes([first[0], second[0], *first[1:], *second[1:]])


TARGET = target(
    files,
    b"OggS\0|\1vorbis|\3vorbis|OpusHead|OpusTags|\x7fFLAC|Speex   |\x80theora|fishead\0|COVERART=",
    repair,
)
