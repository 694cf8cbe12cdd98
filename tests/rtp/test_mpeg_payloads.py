"""What the RFCs allow and cameras send in MPEG audio, AAC and MPEG-TS payloads."""

import anyio
import pytest

import streamtag as st
from streamtag.errors import FormatError
from tests.builders import id3
from tests.parsers import test_mpegts as ts
from tests.rtp.mpeg_payloads import AAC, ADTS, generic, latm, mux_config, play, timed, to_bytes
from tests.support import collect, fixture, iterate, of, packets, parse, pieces, titles

GENERIC, LATM = "MPEG4-GENERIC/44100/2", "MP4A-LATM/44100/2"
WRAP = 2**33 / 90000
PAIRS = pieces(AAC[:8], 2)


def codes(events):
    return [each.code for each in of(st.Problem, events)]


def formats(events):
    return [(each.codec, each.sample_rate, each.channels) for each in of(st.Header, events)]


def numbers(events):
    return [round(each.position / each.duration, 3) for each in of(st.Packet, events)]


@pytest.mark.parametrize(
    ("parameters", "header", "auxiliary"),
    [
        ("", lambda size, index: f"{size:013b}000", ""),
        ("SizeLength=16", lambda size, index: f"{size:016b}", ""),
        (
            "sizelength=11;indexlength=4;indexdeltalength=1",
            lambda size, index: f"{size:011b}" + ("0" if index else "0101"),
            "",
        ),
        (
            "mode=generic;sizelength=12;ctsdeltalength=5;dtsdeltalength=2;randomaccessindication=1",
            lambda size, index: f"{size:012b}" + ("110101" if index else "0") + "111" + "1",
            "",
        ),
        (
            "mode=AAC-hbr;auxiliarydatasizelength=6",
            lambda size, index: f"{size:013b}000",
            "001011" + "1" * 11,
        ),
    ],
)
def test_au_headers_of_any_layout(parameters, header, auxiliary):
    events = play(GENERIC, parameters, timed([generic(pair, header, auxiliary) for pair in PAIRS], 2048))
    assert (packets(events), numbers(events), codes(events)) == (AAC[:8], list(range(8)), [])


def test_low_bitrate_mode_and_constant_size():
    units = [frame[:40] for frame in AAC[:3]]
    payload = generic(units, lambda size, index: f"{size:06b}00")
    assert packets(play(GENERIC, "mode=AAC-lbr", timed([payload]))) == units
    assert packets(play(GENERIC, "mode=generic;constantsize=40", timed([b"".join(units)]))) == units


@pytest.mark.parametrize("parameters", ["", "config=", "config=1588", "sizelength=13"])
def test_adts_headers_are_removed_and_believed(parameters):
    events = play("MPEG4-GENERIC/90000", parameters, timed([generic([frame]) for frame in ADTS], 2090))
    assert (packets(events), formats(events)) == (AAC, formats(parse(fixture("stereo.aac"))))


@pytest.mark.parametrize("name", ["stereo", "mono", "parametric"])
@pytest.mark.parametrize("config", ["core", "explicit", "decoded rate", "none"])
def test_he_aac_however_it_is_described(name, config):
    def decoded(events):
        async def emit():
            async for event in iterate(events):
                yield event

        blocks = of(st.PcmBlock, anyio.run(collect, st.from_events(emit) | st.decode()))
        return b"".join(block.samples.tobytes() for block in blocks)

    original = parse(fixture(f"he-aac/{name}.aac"))
    core = of(st.Header, original)[0].config[0]
    explicit = to_bytes(f"00101{int.from_bytes(core) >> 3 & 255:08b}0100" + "00010000")
    stated = {"core": core.hex(), "explicit": explicit.hex(), "decoded rate": "1210", "none": ""}[config]
    events = play(
        GENERIC, f"config={stated}", timed([generic([each[7:]]) for each in packets(original)], 2048)
    )
    assert formats(events) == [("aac", 44100, 2)]
    assert {each.duration for each in of(st.Packet, events)} == {2048 / 44100}
    assert decoded(events) == decoded(original)


@pytest.mark.parametrize(
    ("encoding", "parameters", "reason"),
    [
        (GENERIC, "maxDisplacement=5", "interleaving"),
        (GENERIC, "mode=CELP-cbr", "modes"),
        (GENERIC, "config=zz", "hexadecimal"),
        (GENERIC, "config=4210", "not AAC"),
        (GENERIC, "sizelength=99", "sizelength"),
        (LATM, "config=401024203fc0", "programs"),
        ("MP4A-LATM/90000", "cpresent=0", "no config"),
    ],
)
def test_formats_are_refused_by_name(encoding, parameters, reason):
    with pytest.raises(FormatError, match=reason):
        play(encoding, parameters, [])


def test_unannounced_interleaving_is_not_played():
    payloads = [generic(pair, lambda size, index: f"{size:013b}{index:03b}") for pair in PAIRS]
    events = play(GENERIC, "", timed(payloads))
    assert (packets(events), codes(events)) == ([], ["rtp.aac_interleaved"])


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("other_bits", [0, 11])
@pytest.mark.parametrize(
    "parameters", ["cpresent=1", "", "cpresent=0;config={}", "config={}", "cpresent=1;config={}"]
)
def test_latm_subframes_with_the_config_anywhere(parameters, version, other_bits):
    config = mux_config(2, version, other_bits)
    openings = [""] * 4 if "config" in parameters else ["0" + config, "1"] * 2
    payloads = [latm(pair, opening, other_bits) for pair, opening in zip(PAIRS, openings, strict=True)]
    events = play(LATM, parameters.format(to_bytes(config).hex()), timed(payloads, 2048))
    assert (packets(events), numbers(events), codes(events)) == (AAC[:8], list(range(8)), [])


def test_latm_waits_for_its_config_and_follows_a_change():
    openings = ["1", "1", "0" + mux_config(), "1", "0" + mux_config(audio=f"{0x1188:016b}")]
    events = play("MP4A-LATM/90000", "", timed(map(latm, pieces(AAC, 1), openings), 2090))
    assert (packets(events), codes(events)) == (AAC[2:5], ["rtp.aac_config_missing"])
    assert formats(events) == [("aac", 44100, 2), ("aac", 48000, 1)]


def test_a_latm_fragment_that_looks_whole_is_not_played():
    frames = [AAC[1][:99] + b"\x03\xa0bc"] * 4
    parts = [
        (1024 * index, part, len(part) < 100)
        for index, frame in enumerate(frames)
        for part in pieces(latm([frame]), 100)
    ]
    parts[4] = None
    assert numbers(play(LATM, "cpresent=0", parts)) == [0, 1, 3]


def test_malformed_payloads_are_counted_and_keep_time():
    payloads = [latm([AAC[1]])] * 30
    payloads[3:27:2] = [payloads[0][:-1]] * 12
    events = play(LATM, "cpresent=0", timed(payloads))
    assert numbers(events) == [index for index in range(30) if index not in range(3, 27, 2)]
    assert codes(events) == ["rtp.bad_payload"] * 2


@pytest.mark.parametrize("name", ["free.mp3", "mpeg2-crc.mp3", "layer2.mp2"])
@pytest.mark.parametrize("count", [1, 3])
def test_mpeg_frames_in_fragments(name, count):
    frames = packets(parse(fixture(name)))
    runs = [b"".join(run) for run in pieces(frames, count)]
    parts = [(0, at.to_bytes(4) + run[at : at + 50]) for run in runs for at in range(0, len(run), 50)]
    events = play("MPA", "", parts)
    assert (packets(events), codes(events)) == (frames, [])


def test_mpegts_has_the_audio_and_titles_of_the_file():
    data = fixture("segments/tone.ts")
    events, original = play("MP2T", "", timed(pieces(data, 7 * 188))), parse(data)
    assert packets(events) == [frame[7:] for frame in packets(original)]
    assert (formats(events), titles(events), codes(events)) == (formats(original), titles(original), [])


def transport_stream(frames, first=0):
    """In PES packets of four frames, with a PTS that soon wraps."""
    data = b"".join(
        ts.timed(ts.AUDIO, b"".join(run), WRAP - 0.1 + (first + 4 * index) * 1024 / 44100)
        for index, run in enumerate(pieces(frames, 4))
    )
    return [
        each[:3] + bytes([each[3] & 0xF0 | count % 16]) + each[4:]
        for count, each in enumerate(pieces(data, 188))
    ]


def test_mpegts_titles_come_with_their_audio():
    tags = [
        ts.timed(ts.TAGS, id3(TIT2=title), WRAP - 0.1 + at * 1024 / 44100)
        for title, at in (("A", 0), ("B", 9))
    ]
    events = play("MP2T", "", timed([ts.tables(), *tags, *transport_stream(ADTS[:16])]))
    assert (titles(events), type(events[0]), codes(events)) == (["A", "B"], st.Header, [])
    assert [each.position * 44100 / 1024 for each in of(st.TagFound, events)] == pytest.approx([0, 9])


def test_any_lost_transport_packet_costs_only_its_frames():
    frames = [ADTS[1][:-1] + bytes([index]) for index in range(16)]
    payloads = [ts.tables(), *transport_stream(frames)]
    for lost in range(len(payloads) // 4 + 1, 3 * len(payloads) // 4):
        events = play("MP2T", "", timed([*payloads[:lost], None, *payloads[lost + 1 :]]))
        assert numbers(events) == [data[-1] for data in packets(events)]
        assert len(packets(events)) >= 14 - 188 // len(frames[0])
        assert codes(events) == ["rtp.datagrams_lost"]


def test_mpegts_with_other_audio_still_has_titles():
    tables = ts.tables(ts.entry(0x81, ts.AUDIO), ts.entry(0x15, ts.TAGS))
    events = play("MP2T", "", timed([tables, ts.timed(ts.TAGS, id3(TIT2="A"), 5)]))
    assert (titles(events), codes(events)) == (["A"], ["mpegts.titles_only"])
