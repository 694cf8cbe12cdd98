"""Files that are joined, cut or wrongly timed: the duration is right or flagged, and no audio is lost."""

import io

import numpy as np
import pytest
from mutagen.ogg import OggPage

import streamtag as st
from streamtag.cli.summary import summary_lines
from tests.builders import id3, ogg_bytes, ogg_link, ogg_packets, ogg_pages
from tests.parsers.lossless import ID3V1, Pipe, ape_tag, probe
from tests.parsers.peers import ffmpeg
from tests.parsers.test_chunking import outcome
from tests.parsers.test_mp4_codecs import by_ranges, codes
from tests.support import collect, fixture, iterate, of, packets, parse, pieces, titles

VBR, CBR, FLAC = fixture("vbr.mp3"), fixture("cbr.mp3"), fixture("tagged.flac")
FRAMES = packets(parse(FLAC))
METADATA = FLAC.removesuffix(b"".join(FRAMES))
OGG_FILES = ["opus.opus", "paged.ogg", "flac.oga", "speex.spx"]


def played(data):
    """Seconds of packets, which must not depend on how the input is split."""
    events, _ = expected = outcome([data])
    assert outcome(pieces(data, 61)) == expected
    return sum(packet.duration for packet in of(st.Packet, events))


async def decoded(data):
    events = await collect(st.source(iterate([data])) | st.decode())
    assert not [problem for problem in of(st.Problem, events) if problem.code.startswith("decode.")]
    return of(st.PcmBlock, events)


@pytest.mark.parametrize(
    "between", [b"", ID3V1 + id3(TIT2="Next"), ape_tag(b"Last")], ids=["bare", "id3", "ape"]
)
@pytest.mark.parametrize(
    "names",
    [
        ("vbr.mp3", "vbr.mp3"),
        ("vbr.mp3", "mpeg25.mp3"),
        ("cbr.mp3", "layer2.mp2", "cbr.mp3"),
        ("mpeg25.mp3", "cbr.mp3"),
        ("stereo.aac", "quad.aac"),
    ],
    ids="+".join,
)
def test_joined_frames(names, between):
    data = between.join(map(fixture, names))
    for found in probe(data), by_ranges(data):
        assert (found.duration, found.problems, found.duration_estimated) == (
            pytest.approx(played(data)),
            (),
            False,
        )
    assert found.duration == pytest.approx(sum(played(fixture(name)) for name in names), abs=0.001)


def test_junk_after_an_mp3_file_adds_no_time():
    assert probe(VBR + bytes(range(200)) * 20).duration == 2


def test_an_info_frame_with_no_size_is_checked_by_counting():
    at = VBR.index(b"Xing") + 12
    data = VBR[:at] + bytes(4) + VBR[at + 4 :]
    assert "stream.audio_cut" not in codes(probe(data))
    assert "stream.audio_cut" in codes(probe(data[: len(data) // 2]))


def test_an_estimate_says_so_and_a_pipe_is_counted():
    data = CBR * 20 + fixture("layer2.mp2") * 20
    sampled, counted = st.probe_file(io.BytesIO(data)), st.probe_file(Pipe(data))
    assert (sampled.duration_estimated, sampled.to_json()["duration_estimated"]) == (True, True)
    assert "about" in "".join(summary_lines(sampled, []))
    assert (counted.duration, counted.duration_estimated) == (pytest.approx(outcome([data])[1]), False)


def test_more_padding_than_there_is_audio_is_not_believed():
    gaps = probe(VBR).lame.padding + (576 << 12)
    short = VBR.replace(gaps.to_bytes(3), (4000 + (576 << 12)).to_bytes(3), 1)
    at = short.index(b"Xing") + 8
    data = short[:at] + (3).to_bytes(4) + short[at + 4 :]
    assert of(st.Header, parse(data))[0].duration == (3 * 1152 - 1105) / 44100
    assert of(st.Packet, parse(data))[2].trim_end == 0


def noise(options, seconds=0.5):
    """As FFmpeg writes FLAC to a pipe, with no count of samples."""
    return ffmpeg(f"-f lavfi -i anoisesrc=d={seconds}:r=8000:seed=1 -sample_fmt s16 {options} -f flac -")


@pytest.mark.parametrize("frames", [slice(3, None), slice(3, 6)])
def test_a_flac_segment_under_the_stream_info_of_the_whole(frames):
    data = METADATA + b"".join(FRAMES[frames])
    seconds = sum(packet.duration for packet in of(st.Packet, parse(FLAC))[frames])
    assert (probe(data).duration, played(data), codes(probe(data))) == (pytest.approx(seconds),) * 2 + ([],)
    assert (of(st.Header, parse(data))[0].duration, of(st.Problem, parse(data))) == (None, [])


def test_a_long_flac_segment_is_measured_from_its_ends():
    whole = noise("-frame_size 4000", seconds=40)
    frames = packets(parse(whole))
    data = whole.removesuffix(b"".join(frames)) + b"".join(frames[20:])
    assert (probe(data).duration, by_ranges(data).duration) == (30, 30)


@pytest.mark.anyio
@pytest.mark.parametrize("join", ["files", "tagged files", "frames"])
@pytest.mark.parametrize("change", ["-ac 2", "-ar 16000", "-sample_fmt s32", "-frame_size 2000"])
@pytest.mark.slow
async def test_flac_that_changes_its_format(change, join):
    one, other = noise(""), noise(change)
    second = {"files": other, "tagged files": ID3V1 + other, "frames": b"".join(packets(parse(other)))}[join]
    data = one + second
    assert (len(of(st.Header, parse(data))), of(st.Problem, parse(data))) == (2, [])
    assert (played(data), probe(data).duration) == (pytest.approx(1), pytest.approx(1))
    ours, parts = await decoded(data), await decoded(one) + await decoded(other)
    np.testing.assert_array_equal(
        *(np.concatenate([block.samples.ravel() for block in blocks]) for blocks in (ours, parts))
    )


def test_joined_flac_files_each_have_their_tags():
    assert titles(parse(FLAC * 3)) == titles(parse(FLAC)) * 3
    assert probe(FLAC * 3).duration == pytest.approx(3 * probe(FLAC).duration)
    assert codes(probe(FLAC * 3, limits=st.Limits(tail_bytes=3000))) == ["flac.duration_unconfirmed"]


@pytest.mark.anyio
@pytest.mark.parametrize("lost", [0, 5])
async def test_flac_with_no_metadata(lost):
    data, whole = b"".join(FRAMES)[lost:], probe(FLAC)
    found, expected = probe(data), np.concatenate([block.samples for block in await decoded(FLAC)])
    ours = np.concatenate([block.samples for block in await decoded(data)])
    assert (found.codec, found.sample_rate, found.channels) == ("flac", whole.sample_rate, whole.channels)
    assert packets(parse(data)) == FRAMES[bool(lost) :]
    assert found.duration == len(ours) / whole.sample_rate
    np.testing.assert_array_equal(ours, expected[-len(ours) :])


def repaged(name):
    """With three packets on a page, or one if they are long."""
    events = parse(data := fixture(name))
    rate, pages = of(st.Header, events)[0].sample_rate, ogg_pages(data)
    headers = [page for page in pages if page.position <= 0]
    audio, position = of(st.Packet, events), 0
    count = 3 if len(audio) > 6 else 1
    for first in range(0, len(audio), count):
        page, group = OggPage(), audio[first : first + count]
        position += sum(round(packet.duration * rate) + packet.trim_start for packet in group)
        page.packets, page.position = [packet.data for packet in group], position
        page.serial, page.sequence = pages[0].serial, len(headers)
        headers.append(page)
    headers[-1].last = True
    return headers


@pytest.mark.parametrize("name", OGG_FILES)
@pytest.mark.parametrize("scale", [0, 1 / 3, 0.8, 3])
@pytest.mark.parametrize("has_small_pages", [False, True])
def test_granule_positions_at_the_wrong_rate(name, scale, has_small_pages):
    pages = repaged(name) if has_small_pages else ogg_pages(fixture(name))
    if sum(page.position > 0 for page in pages) == 1 and scale > 0.5:
        pages = repaged(name)  # on one page, that could be a late start or a padded end
    assert codes(probe(ogg_bytes(pages))) == []
    for page in pages:
        page.position = round(page.position * scale) if page.position > 0 else page.position
    data, seconds = ogg_bytes(pages), pytest.approx(played(fixture(name)), abs=0.04)
    assert (played(data), outcome([data], packets=False)[1]) == (seconds, seconds)
    assert [problem.code for problem in of(st.Problem, parse(data))] == ["ogg.bad_granule_positions"]
    assert (probe(data).duration, codes(probe(data))) == (seconds, ["ogg.bad_granule_positions"])


@pytest.mark.parametrize("name", OGG_FILES[:2])
@pytest.mark.parametrize("position", [0, 10**7])
def test_only_the_last_granule_position_is_wrong(name, position):
    pages = ogg_pages(fixture(name))
    pages[-1].position = position
    data, seconds = ogg_bytes(pages), pytest.approx(2, abs=0.04)
    assert (played(data), probe(data).duration) == (seconds, seconds)
    assert codes(probe(data)) == ["ogg.bad_granule_positions"]


@pytest.mark.parametrize("name", OGG_FILES[:2])
def test_gaps_in_the_granule_positions_are_no_damage(name):
    pages = ogg_pages(fixture(name))
    for number, page in enumerate(pages[-4:], 1):
        page.position += 20_000 * number
    data, rate = ogg_bytes(pages), probe(fixture(name)).sample_rate
    assert (packets(parse(data)), of(st.Problem, parse(data))) == (packets(parse(fixture(name))), [])
    assert (probe(data).duration, codes(probe(data))) == (pytest.approx(2 + 80_000 / rate, abs=0.01), [])


@pytest.mark.parametrize("codec", ["libopus", "libvorbis", "flac"])
def test_a_file_that_ffmpeg_has_cut_has_no_problem(codec, tmp_path):
    ffmpeg(f"-f lavfi -i sine=d=5 -c:a {codec}", path := tmp_path / "a.ogg")
    data = ffmpeg("-ss 1.3 -i", path, "-c", "copy", "-f", "ogg", "-")
    assert (probe(data).duration, codes(probe(data))) == (pytest.approx(played(data)), [])
    assert of(st.Problem, parse(data)) == []


@pytest.mark.parametrize("name", OGG_FILES[:2])
def test_a_bad_checksum_on_the_comments_costs_only_the_tag(name):
    data = ogg_bytes(ogg_link("TITLE=One", name=name)).replace(b"TITLE=One", b"TITLE=Two")
    assert (played(data), titles(parse(data))) == (pytest.approx(played(fixture(name))), [])
    assert (probe(data).duration, codes(probe(data))) == (
        pytest.approx(2, abs=0.01),
        ["ogg.bad_header_checksum"],
    )


def test_a_lost_setup_header_is_named():
    data = fixture("paged.ogg").replace(b"\5vorbis", b"\5broken")
    assert probe(data) == "the vorbis stream's setup header is damaged or missing"


def test_ogg_flac_from_before_its_mapping_was_fixed():
    pages = ogg_pages(data := fixture("flac.oga"))
    info = OggPage()
    info.serial, info.packets = pages[0].serial, [ogg_packets(data)[0][13:]]
    pages[0].packets = [b"fLaC"]
    pages.insert(1, info)
    for sequence, page in enumerate(pages):
        page.sequence = sequence
    assert parse(ogg_bytes(pages)) == parse(data)
