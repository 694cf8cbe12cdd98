import struct

import numpy as np
import pytest

import streamtag as st
from streamtag.parsers.output import ParserSettings
from streamtag.probing.prober import ProbeOptions, Prober
from tests.parsers.lossless import ID3V1
from tests.parsers.peers import PICTURE, TONE, ffmpeg
from tests.parsers.test_mp4 import box, m4a, movie, probe, track
from tests.support import collect, fixture, iterate, of, packets, parse, problems

PHONE = "-ar 8000 -ac 1"
FRAGMENTED = "-frag_duration 300000 -movflags "


def codes(found):
    return [problem.code for problem in found.problems]


async def decoded(source):
    events = await collect(st.source(source) | st.decode())
    return np.concatenate([block.samples for block in of(st.PcmBlock, events)]), problems(events)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("extension", "codec"),
    [
        *(
            ("mov", f"pcm_{name}")
            for name in ("s16le", "s16be", "s24le", "f32be", "u8", "s8", "alaw", "mulaw")
        ),
        ("mov", "pcm_s24be -ar 96000 -ac 6 -movflags faststart"),
        ("mov", f"pcm_s16le {FRAGMENTED}empty_moov"),
        ("mov", f"pcm_s16le {FRAGMENTED}frag_keyframe"),
        *(("mov", f"adpcm_{name} -ac 2") for name in ("ima_qt", "ima_wav", "ms")),
        *(("mov", f"{name} {PHONE}") for name in ("libgsm", "nellymoser")),
        ("mov", "libvorbis"),
        ("mp4", "libvorbis"),
        ("mp4", "dca"),
        ("mp4", "dca -ac 6"),
        ("mp4", "libmp3lame"),
        ("mp4", "truehd -ac 2"),
    ],
)
@pytest.mark.slow
async def test_decodes_as_ffmpeg_does(extension, codec, tmp_path):
    ffmpeg(f"{TONE} {PICTURE} -c:a {codec} -strict -2", path := tmp_path / f"a.{extension}")
    found = probe(data := path.read_bytes())
    theirs = np.frombuffer(ffmpeg("", "-i", path, "-vn", "-f", "f32le", "-"), "<f4").reshape(
        -1, found.channels
    )
    for source in path, iterate([data]):
        ours, faults = await decoded(source)
        assert (len(ours) / found.sample_rate, faults) == (pytest.approx(found.duration, abs=0.002), [])
        assert found.duration == pytest.approx(1.2345, abs=0 if codec.startswith("pcm") else 0.05)
        np.testing.assert_allclose(ours[: len(theirs)], theirs[: len(ours)], atol=2e-3)


def quicktime(entry, audio, count, size=1):
    """One chunk, whose tables list single samples."""
    start = len(m4a()) + 8
    tables = (
        box("stsd", struct.pack(">II", 0, 1), entry),
        box("stts", struct.pack(">4xIII", 1, count, 1)),
        box("stsc", struct.pack(">4xIIII", 1, 1, count, 1)),
        box("stsz", struct.pack(">4xII", size, count)),
        box("stco", struct.pack(">4xII", 1, start)),
    )
    return m4a(box("mdat", audio), movie(track(1, b"soun", *tables))).replace(
        struct.pack(">II", 44100, 88200), struct.pack(">II", 44100, count)
    )


def sound(code, channels, bits, *more, rate=44100):
    return box(code, struct.pack(">16xHH4xH2x", channels, bits, rate), *more)


@pytest.mark.parametrize(
    ("entry", "size", "codec"),
    [
        (sound("twos", 2, 16), 1, "pcm_s16be"),
        (sound("\0\0\0\0", 2, 16), 1, "pcm_s16be"),
        (sound("ipcm", 1, 32, box("pcmC", b"\0\0\0\0\1\x20")), 4, "pcm_s32le"),
    ],
)
def test_single_samples_come_in_runs(entry, size, codec):
    audio = bytes(range(250)) * 800
    events = parse(quicktime(entry, audio, 50_000, size))
    assert [len(packet) for packet in packets(events)] == [65536, 65536, 65536, 3392]
    assert (b"".join(packets(events)), of(st.Header, events)[0].codec, problems(events)) == (audio, codec, [])
    assert sum(packet.duration for packet in of(st.Packet, events)) == pytest.approx(50_000 / 44100)


@pytest.mark.anyio
@pytest.mark.parametrize(("code", "size"), [("MAC3", 2), ("MAC6", 1)])
async def test_mace(code, size, tmp_path):
    audio = np.random.default_rng(1).bytes(2 * size * 1000)
    (path := tmp_path / "a.mov").write_bytes(quicktime(sound(code, 2, 8), audio, 6000))
    theirs = np.frombuffer(ffmpeg("", "-i", path, "-f", "f32le", "-"), "<f4").reshape(6000, 2)
    np.testing.assert_array_equal((await decoded(path))[0], theirs)


@pytest.mark.anyio
async def test_pcm_that_is_cut_gives_all_that_is_there(tmp_path):
    ffmpeg(f"{TONE} -c:a pcm_s16le -movflags faststart", path := tmp_path / "a.mov")
    samples, faults = await decoded(iterate([path.read_bytes()[:-1001]]))
    assert (len(samples), faults) == (59256 - 501, ["truncated"])


@pytest.mark.parametrize(("code", "rate"), [("samr", 8000), ("sawb", 16000)])
def test_the_entry_of_amr_holds_placeholders(code, rate):
    found = probe(quicktime(sound(code, 2, 16, rate=48000), b"audio", 1))
    assert (found.sample_rate, found.channels) == (rate, 1)


@pytest.mark.parametrize("junk", [b"\r\n--boundary--\r\n", b"\0\0\1\0junk and more"])
def test_text_after_a_whole_file_is_not_a_cut(junk):
    found = probe(fixture("mp4/alac.m4a") + junk + ID3V1)
    assert (codes(found), found.tags[-1].format) == (["stream.bytes_skipped"], "id3v1")
    assert codes(probe(fixture("mp4/fragments.mp4") + junk)) == ["stream.bytes_skipped"]


def test_a_file_that_ends_after_its_tables_is_cut():
    data = fixture("mp4/track-first.m4a")
    assert "mp4.no_mdat" in codes(probe(data[: data.index(b"mdat") - 4]))


@pytest.fixture(scope="module")
def fragmented():
    options = "-t 8 -c:a alac -frag_duration 1000000 -movflags empty_moov+default_base_moof -f mp4 -"
    return ffmpeg(f"-f lavfi -i anoisesrc=r=48000:seed=1 {options}")


def stating(data, kind, ticks):
    if kind != b"mehd":
        at = data.index(kind) + 20
        return data[:at] + ticks.to_bytes(4) + data[at + 4 :]
    at = data.index(b"mvex") + 4
    data = bytearray(data[:at] + box("mehd", struct.pack(">4xI", ticks)) + data[at:])
    for parent in data.index(b"moov") - 4, at - 8:
        struct.pack_into(">I", data, parent, int.from_bytes(data[parent : parent + 4]) + 16)
    return bytes(data)


def by_ranges(data):
    prober = Prober(ProbeOptions(ParserSettings(), False, ()), len(data), is_remote=True)
    while not prober.done:
        prober.feed(data[prober.offset : prober.offset + prober.needed])
    return prober.summary()


@pytest.mark.parametrize(
    ("kind", "ticks", "is_true"),
    [
        (b"mdhd", 8000, False),
        (b"mdhd", 48000, False),
        (b"mdhd", 8 * 48000, True),
        (b"mvhd", 1000, False),
        (b"mehd", 1024, False),
        (b"mehd", 8 * 48000, False),
        (b"mehd", 8000, True),
    ],
)
def test_fragments_overrule_the_stated_duration(fragmented, kind, ticks, is_true):
    data = stating(fragmented, kind, ticks)
    assert (probe(data).duration, codes(probe(data))) == (8, [])
    remote = by_ranges(data)
    assert (remote.duration, codes(remote)) == ((8, []) if is_true else (None, ["probe.duration_unknown"]))
    events = parse(data)
    assert of(st.Header, events)[0].duration is None
    assert sum(packet.duration for packet in of(st.Packet, events)) == pytest.approx(8)
