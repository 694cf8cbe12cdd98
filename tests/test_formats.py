"""Formats from outside: through every way in, with every mistake, and installed as a package."""

import io
import logging
import os
import shutil
import struct
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import streamtag as st
from streamtag.formats import Format
from tests.builders import icy_body, id3
from tests.parsers.lossless import ID3V1, probe
from tests.parsers.test_chunking import outcome
from tests.server import Server, head, hold, reply
from tests.support import (
    FIXTURES,
    ROOT,
    collect,
    fixture,
    iterate,
    json_lines,
    of,
    packets,
    parse,
    pieces,
    program,
    streamtag,
    titles,
)

SAMPLES = (np.arange(24000) % 2000 - 1000).astype("<i2")
HEAD = b"TOY1" + struct.pack("<IB", 8000, 1)
DATA = HEAD + SAMPLES.tobytes()


def parse_toy(reader, out):
    rate, channels = struct.unpack("<4xIB", (yield from reader.read(9)))
    out.header("toy", "pcm_s16le", rate, channels)
    out.tag("toy", {"title": ("Hi",)})
    while data := (yield from reader.read(1600)):
        out.packet(data, duration=len(data) / 2 / channels / rate)


TOY = Format("toy", rb"TOY1", parse_toy)


def toy(parser, **options):
    return [Format("toy", rb"TOY1", parser, **options)]


def test_events_for_any_split():
    events, position = whole = outcome([DATA], formats=[TOY])
    assert events[:2] == [st.Header("toy", "pcm_s16le", 8000, 1), st.TagFound("toy", {"title": ("Hi",)})]
    assert b"".join(packets(events)) == SAMPLES.tobytes()
    assert [packet.position for packet in events[2:]] == [count / 10 for count in range(30)]
    assert position == 3
    assert outcome(pieces(DATA, 1), formats=[TOY]) == whole
    assert outcome([DATA], formats=[TOY], packets=False) == (events[:2], 3)


def test_it_is_unknown_to_other_parsers():
    parse(DATA, formats=[TOY])
    with pytest.raises(st.FormatError, match="unknown format"):
        parse(HEAD + bytes(5000))


def test_a_probe_gives_the_duration():
    found = probe(id3(TPE1="Me") + DATA, formats=[TOY])
    assert (found.container, found.duration, found.bitrate) == ("toy", 3, 128_000)
    assert found.fields == {"title": ("Hi",), "artist": ("Me",)}


@pytest.mark.anyio
@pytest.mark.parametrize("channels", [1, 3])  # 1600 bytes end inside a frame of three channels
@pytest.mark.parametrize("way", ["path", "iterable", "url", "playlist"])
async def test_every_source_and_probe(way, channels, tmp_path):
    data = DATA[:8] + bytes([channels]) + DATA[9:]
    (tmp_path / "a.toy").write_bytes(data)
    (tmp_path / "a.m3u").write_text("#EXTM3U\na.toy\n")
    with Server({"/a": reply(data)}) as server:

        def target():
            named = {"path": tmp_path / "a.toy", "url": server.url("/a"), "playlist": tmp_path / "a.m3u"}
            return named.get(way) or iterate(pieces(data, 999))

        blocks = await collect(st.source(target(), formats=[TOY]) | st.decode() | st.only(st.PcmBlock))
        found = await st.probe(target(), formats=[TOY])
    assert np.array_equal(
        np.concatenate([each.samples for each in blocks]), SAMPLES.reshape(-1, channels) / 32768
    )
    assert (found.channels, found.fields) == (channels, {"title": ("Hi",)})
    assert found.duration == (None if way == "playlist" else pytest.approx(3 / channels))


@pytest.mark.anyio
async def test_a_format_of_text_with_a_late_signature(tmp_path):
    def parse_notes(reader, out):
        yield from reader.skip(104)
        out.tag("notes", {"Title": (yield from reader.read(4)).decode(), "artist": ""})

    data, formats = (
        b"http://127.0.0.1:1/a\n".ljust(100) + b"NOTEText",
        [Format("notes", rb".{100}NOTE", parse_notes)],
    )
    (path := tmp_path / "a").write_bytes(data)
    with Server({"/a": reply(data)}) as server:
        for target in path, server.url("/a"):
            assert titles(await collect(st.source(target, formats=formats))) == ["Text"]
            assert (await st.probe(target, formats=formats)).fields == {"title": ("Text",)}


def test_it_is_tried_before_the_built_in_formats():
    def parse_mine(reader, out):
        out.tag("mine", {"title": (yield from reader.read(4)).decode()})

    assert titles(parse(fixture("vorbis.ogg"), formats=[Format("mine", b"OggS", parse_mine)])) == ["OggS"]
    assert parse(fixture("vorbis.ogg"), formats=[TOY]) == parse(fixture("vorbis.ogg"))


def test_inside_icy():
    events = parse(icy_body(["A - B"], 1000, DATA), icy_metaint=1000, formats=[TOY])
    assert (titles(events), b"".join(packets(events))) == (["Hi", "A - B"], SAMPLES.tobytes())


def test_closing_tags_are_read_when_the_parser_returns():
    def parse_head(reader, out):
        yield from reader.skip(9)
        out.header("toy", "pcm_s16le", 8000, 1, duration=3.0)

    found = probe(DATA + ID3V1, formats=toy(parse_head))
    assert (found.duration, found.fields["title"], found.problems) == (3, ("Old",), ())


def test_the_parser_is_called_again_for_a_file_that_follows():
    def parse_one(reader, out):
        yield from start(reader, out)
        out.packet((yield from reader.read(1600)), 0.1)

    data = DATA[:1609] * 3 + ID3V1
    assert [event.type for event in parse(data, formats=toy(parse_one))] == [*["header", "packet"] * 3, "tag"]
    assert probe(data, formats=toy(parse_one)).duration == pytest.approx(0.3)


def test_joining_in_mid_stream_and_recovering_from_damage():
    def is_block(reader, at):
        return (yield from reader.peek(3, at + 10)) == b"(B)"

    def parse_blocks(reader, out):
        out.header("blocks", "pcm_u8", 70, 1)
        while start := (yield from reader.peek(3)):
            if start == b"(B)":
                out.packet((yield from reader.read(10))[3:], 0.1)
            else:
                out.problem("damaged", "no block starts here")
                yield from reader.skip_to(rb"\((B)\)")

    formats = [Format("blocks", rb"\((B)\)", parse_blocks, confirm=is_block)]
    data = b"\1\2(B)\3" + b"(B)1234567" * 3 + b"junk" + b"(B)7654321"
    events, _ = whole = outcome([data], formats=formats)
    assert packets(events) == [b"1234567"] * 3 + [b"7654321"]
    assert [(each.code, each.offset) for each in of(st.Problem, events)] == [("blocks.damaged", 36)]
    assert outcome(pieces(data, 1), formats=formats) == whole
    assert parse(fixture("cbr.mp3")[100:], formats=formats) == parse(fixture("cbr.mp3")[100:])


@pytest.mark.anyio
async def test_a_local_file_is_read_by_seeking_if_the_format_asks(tmp_path):
    def parse_from_the_end(reader, out):
        reader.seek(reader.size - 4)
        out.tag("toy", {"title": (yield from reader.read(4)).decode()})

    (path := tmp_path / "a").write_bytes(DATA * 20 + b"Last")
    assert titles(await collect(st.source(path, formats=toy(parse_from_the_end, seeks=True)))) == ["Last"]


def start(reader, out):
    yield from reader.read(9)
    out.header("toy", "pcm_s16le", 8000, 1)


def divides(reader, out):
    yield from start(reader, out)
    out.packet(b"", 1 / 0)


def peeks(reader, out):
    yield from start(reader, out)
    while (yield from reader.peek(4)):
        pass


def reads_nothing(reader, out):
    yield from start(reader, out)
    while True:
        yield from reader.read(0)


def ignores_the_end(reader, out):
    yield from start(reader, out)
    while True:
        try:  # noqa: SIM105
            yield from reader.read(1000)
        except Exception:
            pass


def only_writes(reader, out):
    yield from start(reader, out)
    while True:
        out.advance(0.1)


def forgets_yield_from(reader, out):
    yield from start(reader, out)
    while reader.read(4):
        pass


def waits_on_the_offset(reader, out):
    yield from start(reader, out)
    while reader.offset < 100:
        pass


def yields_nothing(reader, out):
    yield from start(reader, out)
    while True:
        yield


def yields_numbers(reader, out):
    yield from start(reader, out)
    while True:
        yield 0


def reads_backwards(reader, out):
    yield from start(reader, out)
    yield from reader.read(-4)


def gives_a_generator(reader, out):
    yield from start(reader, out)
    out.packet(reader.read(4), 0.1)


def gives_no_duration(reader, out):
    yield from start(reader, out)
    out.packet(b"", float("nan"))


def gives_bytes_as_text(reader, out):
    yield from start(reader, out)
    out.tag("toy", {"title": b"Hi"})


def invents_a_kind(reader, out):
    yield from start(reader, out)
    out.problem("odd", "something")


def forgets_one_yield_from(reader, out):
    yield from start(reader, out)
    reader.skip(4)
    out.packet((yield from reader.read(4)), 0.1)


def keeps_a_method(reader, out):
    yield from start(reader, out)
    advance = out.advance
    while True:
        advance(0.1)


def exits(reader, out):
    yield from start(reader, out)
    sys.exit(3)


MISTAKES = {
    exits: "SystemExit",
    **dict.fromkeys((forgets_yield_from, forgets_one_yield_from), "lacks `yield from`"),
    divides: "ZeroDivisionError",
    **dict.fromkeys(
        (peeks, reads_nothing, ignores_the_end, only_writes, keeps_a_method, waits_on_the_offset),
        "loops without reading",
    ),
    **dict.fromkeys((yields_nothing, yields_numbers), "must not `yield`"),
    reads_backwards: "negative",
    gives_a_generator: "generator",
    gives_no_duration: "NaN",
    gives_bytes_as_text: "must be text",
    invents_a_kind: "one of damaged",
}


@pytest.mark.slow
@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("parser", MISTAKES)
@pytest.mark.parametrize("size", [12, 5000])  # the shorter is detected only when the input ends
async def test_a_mistake_ends_the_source_with_the_formats_name(parser, size):
    events, message = [], f"format 'toy'.*{MISTAKES[parser]}"
    with pytest.raises(st.FormatError, match=message):  # noqa: PT012
        async with st.source(iterate([DATA[:size]]), formats=toy(parser)).open() as items:
            async for event in items:
                events.append(event)
    assert [event.type for event in events] == ["header"]
    with pytest.raises(st.FormatError, match=message):
        st.probe_file(io.BytesIO(DATA[:size]), formats=toy(parser))


@pytest.mark.parametrize(
    ("report", "message"),
    [
        (lambda out: out.header("toy", b"aac", 8000, 1), "codec must be str"),
        (lambda out: out.header("toy", "aac", 8000, 1, config=b"\x12\x10"), "config must be bytes"),
        (lambda out: out.header("toy", "aac", 8000, 1, bitrate="64"), "bitrate must be"),
        (lambda out: out.header("toy", "aac", 8000, 1, duration="3"), "duration must be"),
        (lambda out: out.header("toy", "aac", 8000, 1, native=object()), "NativeHeader"),
        (lambda out: out.tag("toy", {b"title": "Hi"}), "fields must be str"),
        (lambda out: out.tag("toy", {"tracknumber": 3}), "'tracknumber' must be text"),
        (lambda out: out.tag("toy", {}, pictures=[b"\xff\xd8"]), "must be Picture"),
        (lambda out: out.tag("toy", {}, chapters=[(0, "One")]), "must be Chapter"),
        (lambda out: out.tag("toy", {}, native=object()), "NativeTag"),
        (lambda out: out.problem("damaged", ValueError()), "message and code must be str"),
    ],
)
def test_a_value_of_the_wrong_type_fails_in_the_parser(report, message):
    def parser(reader, out):
        yield from reader.skip(9)
        report(out)

    with pytest.raises(st.FormatError, match=f"'toy'.*{message}"):
        parse(DATA, formats=toy(parser))


def test_the_optional_values_arrive():
    picture, chapter = st.Picture("image/jpeg", 3, "", b"\xff\xd8"), st.Chapter("One", 0, 1)

    def parser(reader, out):
        yield from reader.skip(9)
        out.header("toy", "aac", sample_rate=8000, channels=1, bitrate=64, config=[b"\x12\x10"], duration=3)
        out.tag("toy", {"title": iter(["Hi"])}, pictures=iter([picture]), chapters=[chapter])

    assert parse(DATA, formats=toy(parser)) == [
        st.Header("toy", "aac", 8000, 1, 64, (b"\x12\x10",), duration=3),
        st.TagFound("toy", {"title": ("Hi",)}, (picture,), (chapter,)),
    ]


def test_the_traceback_of_a_mistake_is_logged(caplog):
    with caplog.at_level(logging.INFO, "streamtag"), pytest.raises(st.FormatError):
        parse(DATA, formats=toy(divides))
    assert "in divides" in caplog.text


def test_confirm_must_not_read():
    def confirm(reader, at):
        return (yield from reader.read(4)) == b"TOY1"

    with pytest.raises(st.FormatError, match="'toy' must peek"):
        parse(DATA, formats=toy(parse_toy, confirm=confirm))


def test_going_back_to_an_index_for_each_packet_is_no_loop():
    def by_index(reader, out):
        yield from start(reader, out)
        for number in range(12_000):
            reader.seek(9 + number)
            yield from reader.read(1)
            reader.seek(20_000 + number)
            out.packet((yield from reader.read(1)), 1 / 8000)

    assert st.probe_file(io.BytesIO(DATA), formats=toy(by_index)).duration == 1.5


def test_seeking_in_circles():
    def circles(reader, out):
        while (yield from reader.read(4)):
            reader.seek(0 if reader.offset > 4 else 4)

    with pytest.raises(st.FormatError, match="'toy' loops"):
        st.probe_file(io.BytesIO(DATA), formats=toy(circles))


def test_many_packets_from_one_read_are_no_loop():
    def all_at_once(reader, out):
        yield from start(reader, out)
        for _ in (yield from reader.read(1 << 20)):
            out.packet(b"\0", 1 / 8000)

    assert st.probe_file(io.BytesIO(HEAD + bytes(80_000)), formats=toy(all_at_once)).duration == 10


async def is_async(reader, out):
    pass


def refuses(reader, out):
    raise st.FormatError(f"version {(yield from reader.read(4)).decode()} is not supported")


def trusts_a_size(reader, out):
    yield from reader.read(1 << 32)


def finds_nothing(reader, out):
    yield from reader.read(4)


@pytest.mark.parametrize(
    ("parser", "kind", "message"),
    [
        (is_async, st.FormatError, "generator function"),
        (lambda reader, out: None, st.FormatError, "generator function"),
        (refuses, st.FormatError, "version TOY1 is not supported"),
        (trusts_a_size, st.LimitError, "over Limits"),
        (finds_nothing, st.FormatError, "no header and no tag"),
    ],
)
def test_a_parser_that_never_starts(parser, kind, message):
    with pytest.raises(kind, match=f"'toy'.*{message}"):
        parse(DATA, formats=toy(parser))


@pytest.mark.anyio
@pytest.mark.parametrize("icy", [False, True])
async def test_a_mistake_is_not_retried_and_spares_other_sources(icy):
    live = (
        head(icy_name="Toy", **({"icy_metaint": 1000} if icy else {})),
        icy_body(["A - B"], 1000, DATA) if icy else DATA,
        hold,
    )
    with Server({"/live": live}) as server:
        sources = st.source(server.url(), formats=toy(divides)), st.source(FIXTURES / "vorbis.ogg")
        errors = []
        events = await collect(st.merge(*sources, on_error=errors.append))
    assert len(server.requests) == 1
    assert "Paper Boats" in titles(events)
    (error,) = errors
    assert (error.source, "'toy' failed" in error.reason) == (server.url(), True)
    assert isinstance(error.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: Format("toy", "TOY1", parse_toy), TypeError),
        (lambda: Format("toy", b"(", parse_toy), ValueError),
        *(
            (partial(Format, "toy", each, parse_toy, confirm=start), ValueError)
            for each in (b"T.+", b"(?P<a>T)", rb"(T)\1", b"(?i)T")
        ),
        (lambda: Format("toy", b"TOY1", None), TypeError),
        (lambda: st.source("-", formats=["toy"]), TypeError),
        (lambda: st.StreamParser(formats=[parse_toy]), TypeError),
    ],
)
def test_bad_arguments_are_refused_at_once(make, kind):
    with pytest.raises(kind, match="format"):
        make()


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment in which the example package, and two broken ones, are installed."""
    folder = tmp_path_factory.mktemp("plugins")
    shutil.copytree(ROOT / "examples/streamtag-sphere", folder / "source")
    pip = sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"
    subprocess.run([*pip, "--target", folder / "site", folder / "source"], check=True, capture_output=True)
    (broken := folder / "broken/broken-1.dist-info").mkdir(parents=True)
    (broken / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (broken / "entry_points.txt").write_text("[streamtag.formats]\nabsent = absent:X\nwrong = os:getcwd\n")

    def environment(*names):
        paths = [*(str(folder / name) for name in names), *filter(None, [os.environ.get("PYTHONPATH")])]
        return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}

    return environment


@pytest.mark.slow
@pytest.mark.parametrize("options", ["-b 16 -L", "-b 16 -B -c 2", "-e mu-law"])
def test_the_example_package_reads_what_sox_writes(installed, options, tmp_path):
    path, sox = tmp_path / "a.sph", program("sox")
    subprocess.run(
        [sox, "-n", "-r", "16000", *options.split(), path, "synth", "0.5", "sine", "440", "vol", "0.5"],
        check=True,
    )
    (found,) = json_lines(
        streamtag("probe", "--json", "--no-ffmpeg-demuxers", path, env=installed("site")).stdout
    )
    assert (found["container"], found["sample_rate"], found["duration"]) == ("sphere", 16000, 0.5)
    assert (
        streamtag(
            "decode", "--no-ffmpeg-demuxers", path, "-o", tmp_path / "a.wav", env=installed("site")
        ).returncode
        == 0
    )
    ours, theirs = (
        subprocess.check_output([sox, each, "-t", "s16", "-L", "-"]) for each in (tmp_path / "a.wav", path)
    )
    assert ours == theirs


@pytest.mark.slow
def test_a_plug_in_that_fails_to_load_is_one_warning(installed):
    files = FIXTURES / "vorbis.ogg", FIXTURES / "opus.opus"
    for command in "probe", "watch":
        result = streamtag(command, "--json", *files, env=installed("site", "broken"))
        assert (result.returncode, len(json_lines(result.stdout))) == (0, 2)
        absent, wrong = [line for line in result.stderr.decode().splitlines() if "plug-in" in line]
        assert absent.startswith("warning: the format plug-in absent (absent:X) cannot be loaded")
        assert "must be a Format" in wrong
