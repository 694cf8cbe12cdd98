import random

import pytest

import streamtag as st
from tests.builders import icy_body, id3
from tests.support import fixture, packets, parse, problems, titles

MP3 = fixture("cbr.mp3")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"hello", "unknown format"),
        (random.Random(1).randbytes(300_000), "unknown format"),
        (b"\xff" * 10_000, "unknown format"),
        (b"\n<!DOCTYPE html>\n<title>Radio</title>", "web page"),
        (b"#EXTM3U\nhttp://radio.example/live\n", "playlist"),
        (b"\x1a\x45\xdf\xa3" + MP3, "Matroska"),
        (b"\x1f\x43\xb6\x75" + MP3, "WebM or Matroska stream, without its header"),
        (b"#!AMR\n" + MP3, "AMR"),
        (b"MThd\0\0\0\6" + MP3, "MIDI"),
        (b"MZ\x90\0\3\0" + MP3, "a program"),
        (b"\x89PNG\r\n", "image"),
        (fixture("theora.ogv"), "Theora"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "404"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_audio_is_named(data, cause):
    with pytest.raises(st.FormatError, match=f"^upload: .*{cause}"):
        parse(data, name="upload")


def test_the_search_for_audio_is_bounded():
    limits = st.Limits(junk_bytes=5000)
    assert b"".join(packets(parse(b"x" * 5000, MP3, limits=limits))) == MP3
    with pytest.raises(st.FormatError, match="first 5000 bytes"):
        st.StreamParser(limits=limits).feed(b"x" * 5001 + MP3)


def test_events_before_an_error_are_not_lost():
    parser = st.StreamParser()
    assert titles(parser.feed(id3(TIT2="One") + b"%PDF-" + bytes(100))) == ["One"]
    with pytest.raises(st.FormatError):
        parser.feed(b"more")


def test_a_tag_before_ogg():
    events = parse(id3(TIT2="One"), fixture("vorbis.ogg"))
    assert (titles(events), problems(events)) == (["One", "Paper Boats"], [])


def test_a_saved_reply():
    heads = b"HTTP/1.1 302 Found\r\nLocation: /a\r\n\r\nICY 200 OK\nIcy-MetaInt: 1000, 1000\n\n"
    events = parse(heads, icy_body(["One"]))
    assert (titles(events), b"".join(packets(events))) == (["One"], MP3)


def test_a_reused_buffer_does_not_change_what_was_fed():
    parser, buffer, events = st.StreamParser(), bytearray(100), []
    for at in range(0, len(MP3), 100):
        buffer[:] = MP3[at : at + 100]
        events += parser.feed(memoryview(buffer))
    assert b"".join(packets(events + parser.close())) == MP3


def test_a_closed_parser_takes_no_more():
    parser = st.StreamParser()
    parser.feed(MP3)
    assert len(parser.close()) == 1
    assert parser.close() == []
    with pytest.raises(ValueError, match="closed"):
        parser.feed(MP3)


@pytest.mark.parametrize("encoding", ["klingon", "hex", "idna"])
def test_an_unusable_encoding_is_refused_at_once(encoding):
    with pytest.raises(ValueError, match=encoding):
        st.StreamParser(encoding=encoding)
