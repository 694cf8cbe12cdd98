"""Names: readable, inside the folder, and never another file's."""

import os
from datetime import datetime
from pathlib import Path

import anyio
import pytest

import streamtag as st
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.naming import Template
from tests.recording.checks import names, record, replay, tags
from tests.support import collect, fixture, of, parse

pytestmark = pytest.mark.anyio
MP3 = parse(fixture("mpeg25.mp3"))
HOSTILE = [
    "..",
    "../../x",
    "/etc/x",
    "..\\..\\x",
    "C:x",
    ".",
    "-rf",
    "NUL",
    "a\0b\n\x1b[2J",
    "\ud800",
    "{title}",
]
HOSTILE += ["é" * 5000, "🎵" * 300, "\1", " ", "%Y"]


@pytest.mark.parametrize(
    ("template", "artist", "album", "expected"),
    [
        ("{artist} - {title}", "R.E.M.", None, "R.E.M. - T"),
        ("{artist} - {title}.mp3", None, None, "T"),
        ("{title} - {artist}", None, None, "T"),
        ("{artist} - {album} - {title}", "AC/DC", None, "AC_DC - T"),
        ("{title} ({album}) [{artist}, {number}]", None, None, "T [7]"),
        ("{artist}/{album}/{number:03} {title}", None, "L", "Unknown artist/L/007 T"),
        ("{station}/{time:%Y/%m-%d} {title}", None, None, "radio.example/2024/03-09 T"),
        ("{time}", None, None, "2024-03-09 12.30.00"),
        ("{artist} - {title}", "a" * 999, None, "a" * 196 + " - T"),
    ],
)
def test_templates(template, artist, album, expected):
    time = datetime(2024, 3, 9, 12, 30).astimezone()
    metadata = TrackMetadata(
        st.Track(artist, "T", album), (), None, "http://radio.example/live", time, 7, False
    )
    assert "/".join(Template(template).parts(metadata)) == expected


@pytest.mark.parametrize(
    "template",
    [
        "{}",
        "{0}",
        "{nope}",
        "{title",
        "{title.__class__}",
        "{title!r}",
        "{title:>999999999}",
        "{number:s}",
        "{time:{title}}",
        "/{title}",
        "../{title}",
        "a//b",
        "{title}/",
        "{time:..}/a",
        "\x00",
        ".mp3",
    ],
)
def test_a_bad_template_is_refused_at_once(template):
    with pytest.raises(ValueError, match="bad template"):
        st.record("unused", template=template)


@pytest.mark.parametrize("template", ["{artist} - {title}", "{artist}/.{album}/{title}"])
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_hostile_titles(template, tmp_path):
    folder = tmp_path / "a" / "b"
    audio = of(st.Packet, MP3)
    sent = [*of(st.Header, MP3), *(e for text in HOSTILE for e in (st.Track(text, text, text), *audio))]
    files = of(st.FileFinished, await collect(replay(sent) | st.record(folder, template=template)))
    assert len(files) == len(HOSTILE) == len(names(folder)) == len(names(tmp_path))
    for file, text in zip(files, HOSTILE, strict=True):
        parts = Path(file.path).relative_to(folder).parts
        assert len(parts) == template.count("/") + 1
        assert all(part.isprintable() and part[0] not in ".-" for part in parts)
        assert tags(file.path)["title"] == text.replace("\0", " ").replace("\ud800", "?")


@pytest.mark.parametrize("has_links", [True, False])
async def test_nothing_is_replaced_or_followed(has_links, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    folder, outside = tmp_path / "folder", tmp_path / "outside"
    for path in (outside, folder / "d (2)"):
        path.mkdir(parents=True)
    (folder / "d").symlink_to(outside)
    (folder / "d (2)/x.mp3").write_text("mine")
    for name in ("x (2).mp3", "x (unfinished).mp3"):
        (folder / "d (2)" / name).symlink_to(outside / "target")
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    async with anyio.create_task_group() as tasks:
        for _ in range(3):
            tasks.start_soon(lambda: record(folder, fixture("cbr.mp3"), template="d/x"))
    assert names(tmp_path) == [f"folder/d (2)/x{number}.mp3" for number in (" (3)", " (4)", " (5)", "")]
    assert (folder / "d (2)/x.mp3").read_text() == "mine"
