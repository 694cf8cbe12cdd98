"""A probe's summary, for a person."""

from collections.abc import Iterator
from itertools import zip_longest

import click

from streamtag.cli.progress import clock
from streamtag.cli.report import describe
from streamtag.cli.terminal import safe
from streamtag.probing.summary import Summary

_FIRST = (
    "title",
    "artist",
    "album",
    "albumartist",
    "date",
    "tracknumber",
    "tracktotal",
    "discnumber",
    "genre",
)
_PICTURE_KINDS = {
    1: "icon",
    2: "icon",
    3: "front cover",
    4: "back cover",
    5: "leaflet",
    6: "medium",
    8: "artist",
}
_WIDEST_NAME = 28
_LONGEST_VALUE = 100


def summary_lines(summary: Summary, saved: list[str]) -> Iterator[str]:
    yield click.style(safe(summary.source), bold=True)
    rows = list(_rows(summary, saved))
    width = min(max(len(name) for name, _ in rows), _WIDEST_NAME)
    for name, value in rows:
        colour = "yellow" if name == "problem" else None
        label = click.style(safe(name[:_LONGEST_VALUE]).ljust(width), dim=True)
        yield f"  {label}  {click.style(safe(value), fg=colour)}"
    yield ""


def _rows(summary: Summary, saved: list[str]) -> Iterator[tuple[str, str]]:
    yield "audio", _audio(summary)
    if lame := summary.lame:
        checked = {None: "", True: ", music checksum right", False: ", music checksum wrong"}[
            lame.music_crc_ok
        ]
        yield "lame", f"{lame.encoder}, delay {lame.delay}, padding {lame.padding}{checked}"
    if summary.tags:
        yield "tags", ", ".join(dict.fromkeys(tag.format for tag in summary.tags))
    for name in sorted(
        summary.fields, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST)
    ):
        value = "; ".join(summary.fields[name])
        yield name, value if len(value) <= _LONGEST_VALUE else value[: _LONGEST_VALUE - 3] + "..."
    for picture, path in zip_longest(summary.pictures, saved):
        parts = (
            _PICTURE_KINDS.get(picture.kind),
            picture.mime,
            f"{len(picture.data):,} bytes",
            path and f"saved as {path}",
        )
        yield "picture", ", ".join(filter(None, parts))
    for chapter in summary.chapters:
        yield "chapter", f"{clock(chapter.start)}  {(chapter.title or '')[:_LONGEST_VALUE]}"
    for problem in summary.problems:
        yield "problem", problem.message


def _audio(summary: Summary) -> str:
    if summary.codec is None:
        return "none"
    container = "" if summary.container in (summary.codec, "mpeg") else f" in {summary.container}"
    text = describe(summary.codec + container, summary.sample_rate, summary.channels, summary.bitrate)
    if summary.duration is None:
        return text
    length = clock(summary.duration) if summary.duration >= 10 else f"{summary.duration:.2f} s"
    return f"{text}, about {length}" if summary.duration_estimated else f"{text}, {length}"
