import json
import random
import runpy
import subprocess
from itertools import accumulate

import pytest
from mutagen.ogg import OggPage

import streamtag as st
from streamtag.parsers.flac.frame_header import frame_samples
from streamtag.parsers.ogg import crc
from tests.builders import ogg_bytes, ogg_link, ogg_packets, ogg_pages
from tests.support import FIXTURES, ROOT, fixture, of, packets, parse, problems, program, titles

AUDIO = ogg_packets(fixture("paged.ogg"))[3:]
both_modes = pytest.mark.parametrize("wanted", [True, False])


def seconds(data, **options):
    parser = st.StreamParser(**options)
    parser.feed(data)
    parser.close()
    return parser.position


@pytest.mark.parametrize(
    ("name", "properties", "headers", "title", "duration"),
    [
        ("vorbis.ogg", ("vorbis", 44100, 2, 96000), 3, "Paper Boats", 2),
        ("vorbis-mono.ogg", ("vorbis", 22050, 1, 24000), 3, "Nordlys", 1),
        ("opus.opus", ("opus", 48000, 2, None), 2, "Weather", 2),
        ("flac.oga", ("flac", 8000, 1, None), 2, "Pluie", 1),
    ],
)
def test_mappings(name, properties, headers, title, duration):
    header, tag, *audio = events = parse(fixture(name))
    assert (header.container, header.codec, header.sample_rate, header.channels, header.bitrate) == (
        "ogg",
        *properties,
    )
    assert (tag.format, tag.fields["title"]) == ("vorbis", (title,))
    assert packets(events) == ogg_packets(fixture(name))[headers:]
    assert sum(packet.duration for packet in audio) == pytest.approx(duration)
    assert seconds(fixture(name), packets=False) == pytest.approx(duration)


@pytest.mark.parametrize("name", ["vorbis.ogg", "flac.oga"])
def test_packets_last_as_long_as_ffmpeg_decodes_them_to(name):
    command = [program("ffprobe"), "-v", "error", "-show_frames", "-of", "json", FIXTURES / name]
    decoded = [frame["nb_samples"] for frame in json.loads(subprocess.check_output(command))["frames"]]
    header, _, *audio = parse(fixture(name))
    counted = [round(packet.duration * header.sample_rate) for packet in audio if packet.duration]
    assert counted[:-1] == decoded[:-1]


def test_opus_is_trimmed_at_both_ends():
    header, _, *audio = parse(fixture("opus.opus"))
    assert audio[0].trim_start == int.from_bytes(header.config[0][10:12], "little") > 0
    assert 960 * len(audio) - audio[0].trim_start - audio[-1].trim_end == 96000


def test_vorbis_is_trimmed_at_the_start_by_its_first_granule():
    pages = ogg_link()
    for page in pages:
        page.position -= 100 * (page.position > 0)
    audio = of(st.Packet, parse(ogg_bytes(pages)))
    assert [packet.trim_start for packet in audio[:3]] == [0, 100, 0]
    assert seconds(ogg_bytes(pages)) == pytest.approx(seconds(fixture("paged.ogg")) - 100 / 44100)


@both_modes
@pytest.mark.parametrize("ends", [True, False])
@pytest.mark.parametrize("serials", [(1, 2, 3), (7, 7, 7)])
def test_chains(serials, ends, wanted):
    names = "vorbis.ogg", "opus.opus", "flac.oga"
    links = [
        ogg_link(f"TITLE={name}", name=name, serial=serial)
        for name, serial in zip(names, serials, strict=True)
    ]
    for link in links:
        link[-1].last = ends
    events = parse(*map(ogg_bytes, links), packets=wanted)
    assert (titles(events), problems(events)) == (list(names), [])
    assert [header.position for header in of(st.Header, events)] == pytest.approx([0, 2, 4], abs=0.05)


@both_modes
def test_joining_a_broadcast_late_is_no_damage(wanted):
    pages = ogg_link()
    live = [page for page in pages if page.position > 0][2:]
    for page in live:
        page.sequence += 20_000
        page.position += 10**9
    data = ogg_bytes([page for page in pages if page.position <= 0] + live)
    events = parse(data, packets=wanted)
    assert (packets(events), problems(events)) == (OggPage.to_packets(live) * wanted, [])
    assert 1 < seconds(data, packets=wanted) < 2


def test_a_comment_over_many_pages():
    events = parse(ogg_bytes(ogg_link("DESCRIPTION=" + "x" * 200_000, "TITLE=Last")))
    assert (titles(events), packets(events), problems(events)) == (["Last"], AUDIO, [])


@pytest.mark.parametrize(
    ("damage", "kind"),
    [
        (lambda page: page[:99] + b"!" + page[100:], "damaged"),
        (lambda page: page[:14] + b"!" + page[15:], "damaged"),
        (lambda page: page[:99], "damaged"),
        (lambda page: b"", "lost"),
    ],
    ids=["body", "header", "cut", "missing"],
)
def test_damage_deep_in_a_long_comment_is_noticed(damage, kind):
    pages = ogg_link("DESCRIPTION=" + "x" * 50_000)
    before = ogg_bytes(pages[:8])
    events = parse(before + damage(pages[8].write()) + ogg_bytes(pages[9:]))
    assert [(problem.kind, problem.offset) for problem in of(st.Problem, events)] == [(kind, len(before))]
    assert (of(st.TagFound, events), packets(events)) == ([], AUDIO)


@pytest.mark.parametrize("tag_bytes", [30_000, 100_000])
@pytest.mark.parametrize("kept", [9, None])
def test_a_long_comment_reads_the_same_page_by_page(kept, tag_bytes):
    pages = ogg_link("DESCRIPTION=" + "x" * 50_000)[:kept]
    for page in pages:
        page.sequence = (page.sequence - 6) % 2**32
    limits = st.Limits(tag_bytes=tag_bytes)
    link = ogg_bytes(ogg_link(serial=2))
    parser = st.StreamParser(limits=limits)
    events = [event for chunk in (link, *(page.write() for page in pages)) for event in parser.feed(chunk)]
    whole = st.StreamParser(limits=limits)
    assert [*events, *parser.close()] == [*whole.feed(link + ogg_bytes(pages)), *whole.close()]


def test_checksums_compiled_and_interpreted():
    interpreted = runpy.run_path(str(ROOT / "streamtag/parsers/ogg/crc.py"))["checksum"]
    page = OggPage()
    for size in (*range(40), 4096, 65_000):
        page.packets = [random.Random(size).randbytes(size)]
        assert crc.checksum(page.write()) == interpreted(page.write()) == page.write()[22:26]


@pytest.mark.parametrize("page_size", [255, 1000])
def test_packets_across_pages(page_size):
    _, comment, *audio = ogg_packets(fixture("flac.oga"))
    pages = ogg_pages(fixture("flac.oga"))[:1] + OggPage.from_packets([comment, *audio], 1, page_size, 0)
    ends = accumulate(map(frame_samples, audio))
    for page in pages:
        page.serial = 4
    for page in pages[1:]:
        for _ in range(len(page.packets) - (not page.complete) - (page is pages[1])):
            page.position = next(ends)
    assert packets(parse(ogg_bytes(pages))) == audio
    del pages[2]
    events = parse(ogg_bytes(pages))
    assert (packets(events), problems(events)) == (audio[1:], ["lost"])


@both_modes
@pytest.mark.parametrize(
    ("damage", "kind"),
    [
        (lambda page: page[:100] + bytes([page[100] ^ 1]) + page[101:], "damaged"),
        (lambda page: page[:100], "damaged"),
        (lambda page: b"", "lost"),
    ],
    ids=["flipped bit", "cut", "missing"],
)
def test_damage_costs_one_page_and_no_time(damage, kind, wanted):
    pages = ogg_link()
    data = ogg_bytes(pages[:5]) + damage(pages[5].write()) + ogg_bytes(pages[6:])
    events = parse(data, packets=wanted)
    assert packets(events) == (OggPage.to_packets(pages[:5])[3:] + OggPage.to_packets(pages[6:])) * wanted
    assert [(problem.kind, problem.offset) for problem in of(st.Problem, events)] == [
        (kind, len(ogg_bytes(pages[:5])))
    ]
    assert seconds(data, packets=wanted) == pytest.approx(seconds(fixture("paged.ogg")))


def test_a_repeated_page_is_played_once():
    pages = ogg_link()
    events = parse(ogg_bytes(pages[:6] + pages[5:]))
    assert (packets(events), problems(events)) == (AUDIO, ["damaged"])


def test_junk_around_pages():
    pages = ogg_link()
    events = parse(b"junk", ogg_bytes(pages[:4]), b"OggS\0\0 junk" * 40, ogg_bytes(pages[4:]), b"junk")
    assert (packets(events), problems(events)) == (AUDIO, ["damaged"] * 3)


def test_a_new_link_after_a_page_that_was_cut():
    events = parse(ogg_bytes(ogg_link("TITLE=One"))[:-700], ogg_bytes(ogg_link("TITLE=Two")))
    assert (titles(events), problems(events)) == (["One", "Two"], ["damaged"])
    assert packets(events)[-len(AUDIO) :] == AUDIO


def test_the_end_inside_a_page():
    pages = ogg_link()
    events = parse(ogg_bytes(pages)[:-5])
    assert (packets(events), problems(events)) == (OggPage.to_packets(pages[:-1])[3:], ["truncated"])


def test_audio_before_any_headers_waits_for_the_next_link():
    events = parse(ogg_bytes(ogg_link(serial=9)[5:]), ogg_bytes(ogg_link("TITLE=Next")))
    assert (titles(events), packets(events), problems(events)) == (["Next"], AUDIO, ["lost"])


def test_the_first_audio_stream_of_several_is_followed():
    events = parse(fixture("multiplexed.ogv"))
    assert [header.codec for header in of(st.Header, events)] == ["vorbis"]
    assert packets(events) == ogg_packets(fixture("vorbis-mono.ogg"))[3:-1]  # cut at one second
    assert problems(events) == ["unsupported"]


def test_a_link_of_another_codec_is_passed_over():
    events = parse(ogg_bytes(ogg_link("TITLE=One")), fixture("theora.ogv"), ogg_bytes(ogg_link("TITLE=Two")))
    assert (titles(events), packets(events), problems(events)) == (["One", "Two"], AUDIO * 2, ["unsupported"])


def test_a_bad_setup_header_costs_its_link_but_not_its_title():
    setup = ogg_packets(fixture("paged.ogg"))[2]
    events = parse(ogg_bytes(ogg_link("TITLE=One", setup=setup[:500])), ogg_bytes(ogg_link("TITLE=Two")))
    assert (titles(events), packets(events), problems(events)) == (["One", "Two"], AUDIO, ["damaged"])


@pytest.mark.parametrize("limits", [st.Limits(tag_bytes=10_000), st.Limits(tag_entries=1)])
def test_a_comment_over_a_limit_does_not_cost_the_audio(limits):
    events = parse(ogg_bytes(ogg_link("X=" + "x" * 20_000, "TITLE=One")), limits=limits)
    assert (titles(events), packets(events), problems(events)) == ([], AUDIO, ["limit"])


def test_too_many_streams_in_a_link():
    firsts = [ogg_link(serial=serial)[0] for serial in range(2, 12)]
    first, *rest = ogg_link()
    events = parse(ogg_bytes([first, *firsts, *rest]), limits=st.Limits(ogg_streams=3))
    assert (packets(events), problems(events)) == (AUDIO, ["limit"])
