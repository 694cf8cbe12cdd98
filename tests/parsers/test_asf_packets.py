"""The audio of ASF: files from FFmpeg, and built ones for the layouts that it does not write."""

import io
import itertools
import struct

import pytest

import streamtag as st
from streamtag.parsers.output import ParserSettings
from streamtag.probing.prober import ProbeOptions, Prober
from tests.parsers.asf_files import (
    COMPRESSED,
    FRAGMENTS,
    INDEX,
    OBJECTS,
    SIZE,
    asf_object,
    file,
    packet,
    payload,
    singles,
)
from tests.parsers.lossless import ID3V1, probe
from tests.parsers.peers import PICTURE, TONE, demuxed, ffmpeg
from tests.parsers.test_mp4 import check_damaged
from tests.support import Pipe, of, packets, parse


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


def check_whole(data):
    events = parse(data)
    assert (packets(events), codes(events)) == (OBJECTS, [])
    assert [(each.position, each.duration) for each in of(st.Packet, events)] == [
        (number / 100, 0.01) for number in range(6)
    ]


@pytest.mark.parametrize(
    "options",
    [
        f"{TONE} -c:a wmav2",
        f"{TONE} -c:a wmav1 -packet_size 100",
        f"{TONE} -c:a libmp3lame",
        f"{TONE} -c:a pcm_s24le",
        f"{TONE} {PICTURE.replace('d=1', 'd=3')} -c:a aac",
        f"{TONE} -output_ts_offset 2",
    ],
)
@pytest.mark.parametrize("piped", [False, True])
def test_what_ffmpeg_writes(tmp_path, options, piped):
    path = tmp_path / "a.asf"
    if written := ffmpeg(f"{options} -f asf", "-" if piped else path):
        path.write_bytes(written)
    events = parse(data := path.read_bytes())
    assert (packets(events), codes(events)) == (demuxed(path), [])
    for verify in False, True:
        found = probe(data, verify=verify)
        assert (found.duration, found.problems) == (pytest.approx(1.25, abs=0.04), ())


def test_what_ffmpeg_pipes_twice():
    data = ffmpeg(f"{TONE.replace('1.2345', '9')} -f asf -")
    found = probe(data * 2)
    assert (found.duration, found.problems) == (pytest.approx(2 * probe(data).duration), ())


def test_every_length_type():
    for kinds in itertools.product(range(4), range(4), (1, 2, 3), (0, 3), range(4), (1, 2, 3), [2]):
        check_whole(file(singles(kinds=kinds)))


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_multiple_payloads(kind):
    each = [payload(data, 10 * number) for number, data in enumerate(OBJECTS)]
    data = [packet(*each[at : at + 3], kinds=(0, 0, 2, 1, 1, 1, kind), size=400) for at in (0, 3)]
    check_whole(file(data, sizes=(400, 400)))


@pytest.mark.parametrize(
    "data",
    [
        FRAGMENTS,
        COMPRESSED,
        singles(lead=b""),
        singles(lead=b"\x83\1\2\3"),
        [*singles()[:3], b"\x92\x32\0".ljust(SIZE, b"?"), *singles()[3:]],
    ],
    ids=["fragments", "compressed", "no error correction", "longer error correction", "parity"],
)
@pytest.mark.parametrize("broadcast", [False, True])
def test_layouts(data, broadcast):
    check_whole(file(data, broadcast=broadcast) + INDEX + ID3V1)


def test_packets_of_varying_size():
    check_whole(file(singles(kinds=(2, 0, 0, 1, 3, 1, 2), size=0), sizes=(50, SIZE)))


def test_audio_spread(tmp_path):
    order = (0, 2, 4, 6, 1, 3, 5, 7)
    spread = [b"".join(each[10 * at :][:10] for at in order) for each in OBJECTS]
    data = [packet(payload(each, 10 * number)) for number, each in enumerate(spread)]
    (path := tmp_path / "a.asf").write_bytes(file(data, spread=struct.pack("<BHHHx", 2, 40, 10, 1)))
    check_whole(path.read_bytes())
    assert demuxed(path) == OBJECTS


@pytest.mark.parametrize(
    "data",
    [
        file(singles(), flags=0x8001),
        file(singles(), asf_object("298AE614-2622-4C17-B935-DAE07EE9289C", bytes(4))),
    ],
    ids=["flag", "object"],
)
def test_drm_is_refused_only_for_packets(data):
    assert probe(data, verify=True).duration == 0.06
    events = parse(data)
    assert (packets(events), [each.code for each in of(st.Problem, events)]) == ([], ["asf.encrypted"])


@pytest.mark.parametrize("lead", [b"\x82\0\0", b""])
@pytest.mark.parametrize("index", [0, 2])
@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_damage_costs_its_own_packet(lead, index, fill):
    data = singles(lead=lead)
    data[index] = fill * SIZE
    events = parse(file(data))
    assert (packets(events), codes(events)) == (
        OBJECTS[:index] + OBJECTS[index + 1 :],
        ["stream.bytes_skipped"],
    )
    assert of(st.Packet, events)[-1].position == (0.05 if index else 0.04)


@pytest.mark.parametrize("replacement", [b"?" * 7, b"?" * 777])
def test_bytes_lost_or_added(replacement):
    data = singles()
    events = parse(file([*data[:2], replacement, *data[3:]], broadcast=True))
    assert (packets(events), codes(events)) == (OBJECTS[:2] + OBJECTS[3:], ["stream.bytes_skipped"])


@pytest.mark.parametrize("index", [3, 4, 5])
def test_a_missing_fragment_costs_its_object(index):
    events = parse(file(FRAGMENTS[:index] + FRAGMENTS[index + 1 :]))
    assert (packets(events), codes(events)) == (OBJECTS[:1] + OBJECTS[2:], ["asf.fragment_missing"])


def test_joining_inside_a_media_object_is_no_damage():
    events = parse(file(FRAGMENTS[1:], broadcast=True))
    assert (packets(events), codes(events)) == (OBJECTS[1:], [])


@pytest.mark.parametrize(("broadcast", "code"), [(False, "asf.file_cut"), (True, "asf.data_cut")])
def test_cut_short(broadcast, code):
    data = file(singles(), broadcast=broadcast)[: -2 * SIZE + 67]
    events = parse(data)
    assert (packets(events), codes(events)) == ([*OBJECTS[:4], OBJECTS[4][:40]], [code])
    assert (probe(data).duration, probe(data, verify=True).duration) == (0.045 if broadcast else 0.06, 0.045)


def test_limits():
    assert codes(parse(file(singles()), limits=st.Limits(packet_bytes=100))) == ["asf.packet_too_large"]
    events = parse(file([packet(payload(b"x", 0, whole=1 << 31)), *singles()]))
    assert (packets(events), codes(events)) == (OBJECTS, ["asf.media_object_too_large"])
    assert codes(parse(file(singles(), sizes=(0, 0)))) == ["asf.bad_packet_size"]


@pytest.mark.parametrize("milliseconds", [0, 20, 2060])
def test_a_wrong_duration_is_measured(milliseconds):
    assert probe(file(singles(), milliseconds=milliseconds)).duration == 0.06


@pytest.mark.parametrize("broadcast", [False, True])
def test_one_file_after_another(broadcast):
    data = (file(singles(), broadcast=broadcast) + INDEX) * 2
    events = parse(data)
    assert (packets(events), codes(events), probe(data).duration) == (OBJECTS * 2, [], 0.12)


class Counted(io.BytesIO):
    total = 0

    def read(self, size):
        self.total += len(data := super().read(size))
        return data


def long_file(times, **options):
    data = [packet(payload(bytes(4000), time), kinds=(0, 0, 2, 1, 3, 1, 2), size=4100) for time in times]
    return file(data, sizes=(4100, 4100), **options)


@pytest.mark.parametrize(
    "options", [{"broadcast": True}, {"milliseconds": 200_000}, {"milliseconds": 900_000}]
)
def test_a_probe_reads_only_the_ends(options):
    data = Counted(long_file(range(5000, 205_000, 500), **options))
    assert (st.probe_file(data).duration, st.probe_file(Pipe(data.getvalue())).duration) == (200, 200)
    assert data.total < 150_000


@pytest.mark.parametrize(
    ("repeats", "duration", "problems"), [(1, 200, []), (2, None, ["probe.duration_unknown"])]
)
def test_a_remote_broadcast_is_not_downloaded(repeats, duration, problems):
    data = long_file([*range(0, 200_000, 500)] * repeats, broadcast=True)
    prober, total = Prober(ProbeOptions(ParserSettings(), False, ()), len(data), is_remote=True), 0
    while not prober.done:
        total += len(chunk := data[prober.offset :][: prober.needed])
        prober.feed(chunk)
    found = prober.summary()
    assert (found.duration, codes(found.problems), total < 100_000) == (duration, problems, True)


def test_times_that_start_again_are_counted():
    assert probe(long_file([*range(0, 100_000, 500)] * 2, broadcast=True)).duration == 200


@pytest.mark.parametrize("data", [FRAGMENTS, COMPRESSED], ids=["fragments", "compressed"])
@pytest.mark.parametrize("broadcast", [False, True])
def test_cut_and_mutated(data, broadcast):
    check_damaged(file(data, broadcast=broadcast) + INDEX, 1)
