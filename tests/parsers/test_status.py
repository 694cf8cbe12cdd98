import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as some

import streamtag as st
from streamtag.parsers.status.document import NotStatusError, read_status
from tests.status_documents import (
    azuracast_station,
    icecast,
    icecast_mount,
    seven,
    shoutcast_stream,
    statistics,
)

XML = (
    "<?xml version='1.0'?><SHOUTCASTSERVER><STREAMSTATS><CURRENTLISTENERS>9</CURRENTLISTENERS>"
    '<STREAM id="1"><SONGTITLE>R&B &lt;3</SONGTITLE><STREAMSTATUS>1</STREAMSTATUS></STREAM>'
    '<STREAM id="4"><SONGTITLE><![CDATA[A <b>]]></SONGTITLE><STREAMSTATUS>0</STREAMSTATUS></STREAM>'
    "</STREAMSTATS></SHOUTCASTSERVER>"
)


def titles(text):
    return {mount.name: mount.title.decode() for mount in read_status(text.encode()).mounts}


@pytest.mark.parametrize("title", ["-", "1979", "1.50", "1.", ".5", "-0", "1e3", "- 1", "9" * 5000])
def test_a_title_that_icecast_takes_for_a_number_keeps_its_text(title):
    assert titles(icecast(icecast_mount("/a", "?")).replace('"?"', f" {title} ")) == {"/a": title}


@pytest.mark.parametrize(
    "sources",
    [
        '[{"listenurl":"/a","title":"A",},{"listenurl":"/b","title":"B",},]}}',
        '[{"listenurl":"/a","title":"A",,{"listenurl":"/b","title":"B",]}}',
        '["listenurl":"/a","title":"A"},"listenurl":"/b","title":"B"}]}}}',
    ],
)
def test_missing_braces_and_stray_commas_are_repaired(sources):
    assert titles('{"icestats":"host":"x","source":' + sources) == {"/a": "A", "/b": "B"}


def test_a_repair_leaves_the_inside_of_strings_alone():
    title = 'x ,} "title": -, \\ ]'
    assert (
        titles(icecast(icecast_mount("/a", title), icecast_mount("/b", "?")).replace('"?"', "-"))["/a"]
        == title
    )


def test_a_document_that_is_cut_short_never_loses_a_mount_in_silence():
    text = icecast(icecast_mount("/a", "A"), icecast_mount("/b", "B"))
    for size in range(1, text.rindex("]") + 1):
        with pytest.raises(st.FormatError):
            titles(text[:size])


def test_icecast_mounts():
    idle = {"listeners": 0, "listenurl": "http://[::1]:8000/my%20mount", "dummy": None}
    twice = icecast_mount("/b", "Band - Song", artist="Band")
    mounts = read_status(icecast(idle, twice, icecast_mount("/c", True)).encode()).mounts
    assert [(each.name, each.has_source, each.artist, each.title) for each in mounts] == [
        ("/my mount", False, b"", b""),
        ("/b", True, b"Band", b"Song"),
        ("/c", True, b"", b"True"),
    ]
    assert read_status(icecast().encode()).mounts == []


def test_shoutcast_xml():
    mounts = read_status(XML.encode()).mounts
    assert [(each.name, each.title, each.has_source, each.listeners) for each in mounts] == [
        ("1", b"R&B <3", True, None),
        ("4", b"A <b>", False, None),
    ]


@pytest.mark.parametrize("body", [seven(b"1,2, \xe9 <3"), b"12,1,40,100,11,128,1,2, \xe9 <3\r\n"])
def test_seven_keeps_commas_and_bytes(body):
    (mount,) = read_status(body).mounts
    assert (mount.title, mount.listeners, mount.has_source) == (b"1,2, \xe9 <3", 12, True)


@pytest.mark.parametrize("text", ["<html><body>Hello, 1,2</body></html>", '{"error": 404}', "[1]", ""])
def test_other_text_is_no_status_document(text):
    with pytest.raises(NotStatusError):
        titles(text)


@pytest.mark.parametrize(
    "text",
    ["[" * 100_000, '{"a":-,' + '"b":' * 1000 + "1}", '{"icestats":{"source":[' + "{}," * 300_000],
    ids=len,
)
def test_depth_and_width_are_bounded(text):
    with pytest.raises(st.LimitError):
        titles(text)


@given(
    some.sampled_from(
        [
            icecast(icecast_mount("/a", "A"), icecast_mount("/b", "B")),
            statistics(shoutcast_stream("A")),
            json.dumps([azuracast_station("a", "A")]),
            XML,
        ]
    ),
    some.integers(0, 300),
    some.integers(0, 30),
    some.sampled_from(["", "[", "{", "}", "]", '"', ":", ",", "null", "[]", "\\ud800", "\\", "<"]),
)
def test_damage_gives_mounts_or_a_format_error(text, start, size, junk):
    with suppress(st.FormatError):
        document = read_status((text[:start] + junk + text[start + size :]).encode())
        assert all(isinstance(mount.title, bytes) for mount in document.mounts)
