"""Matroska's structure: sizes, lacing, encodings, tracks, damage, and streams that start again."""

import bz2
import tracemalloc
import zlib
from itertools import accumulate

import pytest

import streamtag as st
from streamtag.formats import Format
from streamtag.parsers import guard
from streamtag.parsers.matroska.demuxer import parse_matroska
from tests.parsers.ebml import (
    CLUSTER,
    OPUS_HEAD,
    TAGS,
    UNKNOWN,
    block,
    cluster,
    element,
    encoding,
    group,
    matroska,
    opus_clusters,
    opus_frame,
    tag,
    track,
    vint,
)
from tests.parsers.lossless import ID3V1, probe
from tests.parsers.test_chunking import outcome
from tests.support import fixture, of, packets, parse, pieces, titles
from tests.test_surface import ONLY_THESE

FRAMES = [opus_frame(number) for number in range(150)]
LIVE = matroska(*opus_clusters(3, size=UNKNOWN), size=UNKNOWN)
SIZED = matroska(*opus_clusters(3), info=[element(0x4489, 3000.0)])
both_layouts = pytest.mark.parametrize("data", [LIVE, SIZED], ids=["live", "sized"])


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


def assert_in_time(events):
    for packet in of(st.Packet, events):
        assert packet.position == pytest.approx(FRAMES.index(packet.data) * 0.02)


@both_layouts
def test_each_packet_is_emitted_with_its_last_byte(data):
    parser, ends = st.StreamParser(), []
    for end in range(1, len(data) + 1):
        ends += [end for _ in of(st.Packet, parser.feed(data[end - 1 : end]))]
    assert ends == [data.index(frame) + len(frame) for frame in FRAMES]
    assert parser.close() == []
    assert parser.position == 3


def test_the_shortest_blocks_and_the_longest_sizes_do_not_wait():
    parser = st.StreamParser()
    parser.feed(matroska(cluster(0, size=UNKNOWN), size=UNKNOWN))
    long_size = element(0xA3, b"\x81\0\0\x80\xf8", size=b"\1" + (5).to_bytes(7))
    for each in block(b"\xf8"), group(b"\xf8"), long_size:
        assert packets(parser.feed(each)) == [b"\xf8"]


@pytest.mark.parametrize(
    ("flags", "sizes", "lacing"),
    [
        (0x02, (800, 255, 10), b"\2\xff\xff\xff\x23\xff\0"),
        (0x04, (30, 30, 30), b"\2"),
        (0x06, (800, 500, 1000), b"\2\x43\x20\x5e\xd3"),  # the example of RFC 9559
    ],
)
def test_lacing(flags, sizes, lacing):
    frames = [opus_frame(number, size) for number, size in enumerate(sizes)]
    events = parse(matroska(cluster(0, block(lacing + b"".join(frames), flags=flags))))
    assert [(each.data, each.position) for each in of(st.Packet, events)] == list(
        zip(frames, (0, 0.02, 0.04), strict=True)
    )


@pytest.mark.parametrize(("flags", "data"), [(2, b"\1\xff"), (4, b"\1abc"), (6, b"\2\x81\x80ab"), (6, b"")])
def test_bad_lacing_costs_its_block(flags, data):
    events = parse(
        matroska(cluster(0, block(FRAMES[0]), block(data, 20, flags=flags), block(FRAMES[5], 100)))
    )
    assert (codes(events), packets(events)) == (["matroska.bad_block"], [FRAMES[0], FRAMES[5]])
    assert_in_time(events)


def test_delay_and_padding_reach_over_laces():
    head = OPUS_HEAD[:10] + (1000).to_bytes(2, "little") + OPUS_HEAD[12:]
    two = b"\1" + FRAMES[0] + FRAMES[1]
    blocks = (
        block(two, flags=4),
        group(FRAMES[2], element(0x75A2, -5_000_000), time=40),
        group(two, element(0x75A2, 25_000_000), time=60, flags=4),
    )
    found = of(st.Packet, parse(matroska(cluster(0, *blocks), tracks=[track(private=head)])))
    assert [(each.trim_start, each.trim_end) for each in found] == [
        (960, 0),
        (40, 0),
        (240, 0),
        (0, 240),
        (0, 960),
    ]
    assert [round(48000 * each.duration) for each in found] == [0, 920, 720, 720, 0]


def test_codec_delay_of_another_codec():
    entry = track("A_PCM/INT/LIT", b"", element(0x56AA, 1_000_000))
    (packet,) = of(st.Packet, parse(matroska(cluster(0, block(bytes(960))), tracks=[entry])))
    assert (packet.trim_start, packet.duration) == (48, 0.009)


@pytest.mark.parametrize(
    ("method", "stored"),
    [
        (encoding(0), zlib.compress(FRAMES[0])),
        (encoding(1), bz2.compress(FRAMES[0])),
        (encoding(2), bytes.fromhex("13f830e1002e20380000110000")),  # by liblzo2
        (encoding(3, b"\xf8000"), FRAMES[0][4:]),
    ],
)
def test_compression(method, stored):
    data = matroska(cluster(0, block(stored)), tracks=[track("A_OPUS", OPUS_HEAD, method)])
    assert packets(parse(data)) == FRAMES[:1]
    assert codes(parse(data, limits=st.Limits(packet_bytes=99))) == ["matroska.block_too_large"]


@pytest.mark.parametrize("algorithm", range(3))
def test_what_does_not_decompress_costs_its_block(algorithm):
    data = matroska(cluster(0, block(b"\x40junk")), tracks=[track("A_OPUS", OPUS_HEAD, encoding(algorithm))])
    assert codes(parse(data)) == ["matroska.bad_block"]


def test_compressed_codec_private():
    entry = track("A_OPUS", zlib.compress(OPUS_HEAD), encoding(0, scope=2))
    header, packet = parse(matroska(cluster(0, block(FRAMES[0])), tracks=[entry]))
    assert (header.config, packet.data) == ((OPUS_HEAD,), FRAMES[0])


def test_encrypted_audio_has_properties_but_no_packets():
    encrypted = element(0x6D80, element(0x6240, element(0x5033, 1), element(0x5035, element(0x47E1, 5))))
    data = matroska(*opus_clusters(2), tracks=[track("A_OPUS", OPUS_HEAD, encrypted)])
    assert (probe(data).codec, probe(data).duration) == ("opus", 2)
    with pytest.raises(st.FormatError, match="encrypted"):
        parse(data)


def test_the_first_enabled_audio_track_is_followed():
    tracks = (
        track("V_VP8", number=1, kind=1),
        track("A_OPUS", OPUS_HEAD, element(0xB9, 0), number=2),
        track("A_OPUS", OPUS_HEAD, element(0x88, 0), number=300),
        track(number=4),
    )
    blocks = [make(opus_frame(number), number=number) for make in (block, group) for number in (1, 2, 300, 4)]
    events = parse(matroska(cluster(0, *blocks), tracks=tracks))
    assert (packets(events), codes(events)) == ([opus_frame(300)] * 2, [])
    assert (events[0].native.track_number, len(events[0].native.tracks)) == (300, 4)


@pytest.mark.parametrize("make", [block, group])
def test_other_tracks_are_not_buffered(make):
    video = make(bytes(4 << 20), number=2)
    data = matroska(cluster(0, video, block(FRAMES[0])), tracks=[track(), track("V_VP8", number=2, kind=1)])
    chunks = pieces(data, 10_000)
    parse(LIVE)  # so that nothing is left to import
    tracemalloc.start()
    events = parse(*chunks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert packets(events) == FRAMES[:1]
    assert peak < 200_000


def test_no_audio_track():
    parts = {"tracks": [track("V_VP8", kind=1)]}
    with pytest.raises(st.FormatError, match="has no audio track"):
        parse(matroska(*opus_clusters(1), **parts))
    summary = probe(matroska(*opus_clusters(1), element(TAGS, tag(TITLE="Film")), **parts))
    assert (summary.fields["title"], codes(summary.problems)) == (("Film",), ["matroska.no_audio"])


def test_void_and_unknown_elements_are_passed_over():
    extras = element(0xEC, bytes(40)), element(0x4DFF, "new"), element(0xBF, bytes(4)), element(0xAB, 7)
    events = parse(matroska(*extras[:2], cluster(0, block(FRAMES[0]), *extras[::-1], block(FRAMES[1], 20))))
    assert (packets(events), codes(events)) == (FRAMES[:2], [])


def test_checksums():
    data = fixture("matroska/video.mkv")
    assert probe(data, verify=True).problems == ()
    assert codes(parse(data.replace(b"Lavf", b"Lavg", 1))) == ["matroska.bad_crc"]
    frame = packets(parse(data))[3]
    damaged = data.replace(frame, frame[::-1])
    assert (codes(probe(damaged).problems), codes(probe(damaged, verify=True).problems)) == (
        [],
        ["matroska.bad_crc"],
    )


def test_a_jump_in_timestamps_is_no_damage():
    events = parse(matroska(*opus_clusters(1, start=5000), *opus_clusters(1, start=9000), size=UNKNOWN))
    assert codes(events) == []
    assert [packet.position for packet in of(st.Packet, events)] == pytest.approx(
        [n / 50 for n in range(100)]
    )


def test_uncounted_codecs_go_by_timestamps():
    times = 0, 46, 93, 139, 186
    data = matroska(cluster(0, *(block(b"x", time) for time in times)), tracks=[track("A_NEW", b"")])
    found = of(st.Packet, parse(data))
    assert [packet.position for packet in found] == pytest.approx([time / 1000 for time in times], abs=0.002)
    assert [packet.duration for packet in found[1:]] == pytest.approx([0.0464] * 4, abs=0.002)


@both_layouts
@pytest.mark.parametrize("junk", [b"", b"\0" * 300, b"\xa3" * 300, b"\xff" * 300])
def test_damage_costs_the_blocks_that_it_touches(data, junk):
    start, end = data.index(FRAMES[60]) - 6, data.index(FRAMES[62]) + 50
    events = parse(data[:start] + b"\7" + junk + data[end:])
    assert packets(events) == FRAMES[:60] + FRAMES[63:]
    assert codes(events)[0] == "stream.bytes_skipped"
    assert_in_time(events)


@both_layouts
def test_time_is_mended_at_the_cluster_after_one_whose_start_is_lost(data):
    start, end = data.index(FRAMES[47]) - 6, data.index(FRAMES[52]) + 50
    events = parse(data[:start] + bytes(end - start) + data[end:])
    assert packets(events) == FRAMES[:47] + FRAMES[53:]
    assert_in_time(of(st.Packet, events)[-50:])


def test_dense_junk_is_passed_over_in_steps():
    junk = (cluster(0, size=UNKNOWN) + b"\1") * 10_000
    events = parse(matroska(*opus_clusters(1), junk, *opus_clusters(5, start=1), size=UNKNOWN))
    assert len(codes(events)) < 1000
    assert packets(events)[-50:] == [opus_frame(number) for number in range(250, 300)]


def test_tiny_clusters_are_not_junk():
    clusters = [cluster(20 * number, block(b"\xf8")) for number in range(2000)]
    events = parse(matroska(*clusters))
    assert (codes(events), len(packets(events))) == ([], 2000)


def test_a_block_over_the_limit():
    blocks = block(FRAMES[0]), block(opus_frame(1, 500), 20), block(FRAMES[2], 40)
    for size in None, UNKNOWN:
        events = parse(matroska(cluster(0, *blocks, size=size)), limits=st.Limits(packet_bytes=200))
        assert (codes(events)[0], packets(events)) == ("matroska.block_too_large", [FRAMES[0], FRAMES[2]])
        assert_in_time(events)


def test_a_size_that_reaches_past_the_end_costs_only_its_block():
    events = parse(LIVE.replace(block(FRAMES[70], 400), b"\xa3" + vint(90_000) + block(FRAMES[70], 400)[2:]))
    assert (codes(events), packets(events)) == (["stream.bytes_skipped"], FRAMES[:70] + FRAMES[71:])


@both_layouts
def test_a_cut_at_any_byte(data):
    boundaries = set(accumulate(len(block(frame)) for frame in FRAMES[100:102]))
    start = data.index(FRAMES[100]) - 6
    for size in range(1, max(boundaries) + 1):
        events = parse(data[: start + size])
        assert packets(events) == FRAMES[: 100 + size // 106]
        assert codes(events) == ([] if data is LIVE and size in boundaries else ["matroska.element_cut"])


@both_layouts
def test_a_new_segment_may_start_at_any_byte(data):
    second = fixture("matroska/opus.webm")
    start = data.index(CLUSTER.to_bytes(4), data.index(FRAMES[49]))
    for end in [*range(start, start + 130), len(data)]:
        events = parse(data[:end] + second)
        assert (len(of(st.Header, events)), titles(events)) == (2, ["Harbour"]), end
        assert packets(events)[-26:] == packets(parse(second))
    assert codes(events) == []
    assert of(st.Header, events)[1].position == 3


def test_tracks_after_the_audio_are_found_by_seeking():
    clusters = b"".join(opus_clusters(1))
    seek = element(
        0x114D9B74, element(0x4DBB, element(0x53AB, 0x1654AE6B), element(0x53AC, 20 + len(clusters)))
    )
    data = element(0x1A45DFA3) + element(0x18538067, seek, clusters, element(0x1654AE6B, track()))
    parser, events = st.StreamParser(), []
    parser.seek_within(len(data))
    while (at := parser.wanted_offset) is not None:
        events += parser.feed(data[at : at + 100])
    assert packets(events + parser.close()) == FRAMES[:50]
    assert codes(parse(data)) == ["matroska.no_tracks"]


@pytest.mark.parametrize("name", ["opus.webm", "live.webm", "tagged.mka", "video.mkv"])
def test_the_parser_works_as_a_format_of_ones_own(name, monkeypatch):
    watched_member = guard._Watched.__getattr__

    def public_only(self, member):
        assert member in ONLY_THESE[type(self.target)]
        return watched_member(self, member)

    monkeypatch.setattr(guard._Watched, "__getattr__", public_only)
    own = [Format("own", rb"\x1a\x45\xdf\xa3", parse_matroska)]
    data = fixture(f"matroska/{name}")
    for each in data, data[:-900] + bytes(200) + data[-600:] + b"junk" + ID3V1, LIVE * 40:
        assert outcome([each], formats=own) == outcome([each])
        assert probe(each, formats=own).to_json() == probe(each).to_json()
