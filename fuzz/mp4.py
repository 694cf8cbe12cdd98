"""MP4. In an input, a box may stand between brackets in place of its size, which then stays right."""

import re
import struct

from fuzz.streams import target
from tests.builders import id3
from tests.parsers.test_mp4 import NAMES, PNG, audio, box, chaptered, freeform, m4a, movie, tag, value
from tests.parsers.test_mp4_packets import FRAGMENTS, INIT, emsg
from tests.support import fixture

OPEN, CLOSE = b"\xfe<(\xfd", b"\xfe)"
# By the bytes that come before their children.
PARENTS = {
    **dict.fromkeys(b"moov trak mdia minf stbl udta ilst moof traf mvex edts tref wave ----".split(), 0),
    **dict.fromkeys(b"mp4a alac fLaC Opus ac-3 ec-3".split(), 28),
    b"meta": 4,
    b"stsd": 8,
}


def repair(data):
    boxes = [b""]
    for part in re.split(b"(%s|%s)" % (re.escape(OPEN), re.escape(CLOSE)), data):
        if part == OPEN:
            boxes.append(b"")
        elif part == CLOSE and len(boxes) > 1:
            body = boxes.pop()
            boxes[-1] += (4 + len(body)).to_bytes(4) + body
        else:
            boxes[-1] += part
    return b"\0\0\0\0".join(boxes)


def bracketed(data):
    result = b""
    while 8 <= (size := int.from_bytes(data[:4])) <= len(data):
        children = 8 + PARENTS.get(data[4:8], size)
        result += OPEN + data[4:size][: children - 4] + bracketed(data[children:size]) + CLOSE
        data = data[size:]
    return result + data


def files():
    items = (
        box("©nam", value(b"One")),
        box("trkn", value(struct.pack(">4H", 0, 1, 2, 0), 0)),
        box("gnre", value(b"\0\x12", 0)),
        box("tmpo", value(b"\0\x78", 21)),
        box("covr", value(PNG, 14)),
        freeform(b"iTunSMPB", b" 00000000 00000840 000001CA 0000000000003F76"),
    )
    built = (
        m4a(movie(audio(), tag(*items))),
        m4a(box("mdat", b"\0\1A\0\1B"), chaptered(24)),
        m4a(movie(audio(), box("meta", bytes(4), box("ID32", bytes(6), id3(TIT2="One"))))),
        INIT + emsg("One", 0) + FRAGMENTS[0] + emsg("Two", 9, version=0) + FRAGMENTS[1],
        fixture("mp4/fragments.mp4") * 2,
    )
    return map(bracketed, (*built, *map(fixture, NAMES)))


BOXES = b"mdat|free|styp|sidx|mfra|mehd|trex|tfhd|tfdt|trun|elst|stz2|co64|stts|stsc|chpl|keys|enca|lpcm"
TARGET = target(files, b"|".join([OPEN, CLOSE, BOXES, *PARENTS]), repair)
