"""The RTP payloads of MPEG audio, AAC and MPEG-TS.

An input is parts: the text of `a=fmtp`, then payloads, each after a byte that says how it comes.
"""

import math
from functools import partial

from fuzz.targets import SEPARATOR, Target
from streamtag.events import Header, Packet
from streamtag.rtp.payloads.table import read_format, why_unplayable
from tests.rtp.mpeg_payloads import AAC, ADTS, generic, latm, mux_config, play, to_bytes
from tests.support import fixture, of, packets, parse, pieces

MARKER, AFTER_LOSS = 0x80, 0x40


def run(encoding, data):
    text, *parts = data.split(SEPARATOR)
    parameters = text.decode("latin-1")
    if why_unplayable(read_format(96, encoding, parameters)):
        return
    payloads, timestamp = [], 0
    for part in filter(None, parts):
        timestamp += 1024 * (part[0] & 0x3F)
        payloads += [None] * bool(part[0] & AFTER_LOSS) + [(timestamp, part[1:], bool(part[0] & MARKER))]
    events = play(encoding, parameters, payloads)
    position = 0.0
    for packet in of(Packet, events):
        assert packet.data
        assert packet.duration > 0
        assert math.isclose(packet.position, position + packet.silence, abs_tol=1e-3), "time is not kept"
        position = packet.position + packet.duration
    assert all(header.sample_rate and header.channels for header in of(Header, events))


def _seed(parameters, payloads, flags=MARKER | 1):
    return SEPARATOR.join([parameters.encode(), *(bytes([flags]) + payload for payload in payloads)])


def _mpa_seeds():
    for name in "cbr.mp3", "free.mp3", "mpeg2-crc.mp3", "layer2.mp2":
        frames = packets(parse(fixture(name)))[:4]
        yield _seed("", [bytes(4) + frame for frame in frames], AFTER_LOSS | 5)
        yield _seed(
            "", [at.to_bytes(4) + each[at : at + 90] for each in frames for at in range(0, len(each), 90)]
        )


def _generic_seeds():
    short = [frame[:30] for frame in AAC[:3]]
    yield _seed("mode=AAC-hbr;config=1210", [generic(short)] * 3)
    yield _seed("", [generic([frame]) for frame in packets(parse(fixture("he-aac/parametric.aac")))[:5]])
    yield _seed(
        "sizelength=13;indexlength=3", [generic(ADTS[:1])[:4] + part for part in pieces(ADTS[0], 60)], 0
    )
    yield _seed(
        "sizelength=6;ctsdeltalength=2;auxiliarydatasizelength=4;config=2b920800",
        [generic(short, lambda size, _: f"{size:06b}100", "00011")],
    )
    yield _seed("mode=generic;constantsize=30", short)


def _latm_seeds():
    short = [frame[:30] for frame in AAC[:2]]
    yield _seed(f"cpresent=0;config={to_bytes(mux_config()).hex()}", pieces(latm(AAC[:1]), 60) * 2, 0)
    for version in 0, 1:
        yield _seed("", [latm(short, opening, 3) for opening in ("1", "0" + mux_config(2, version, 3), "1")])


def _mpegts_seeds():
    for flags in 1, AFTER_LOSS | 1:
        yield _seed("", pieces(fixture("segments/tone.ts"), 2 * 188)[:16], flags)


MPA = Target(partial(run, "MPA/90000"), _mpa_seeds)
GENERIC = Target(partial(run, "MPEG4-GENERIC/44100/2"), _generic_seeds)
LATM = Target(partial(run, "MP4A-LATM/44100/2"), _latm_seeds)
MP2T = Target(partial(run, "MP2T/90000"), _mpegts_seeds)
