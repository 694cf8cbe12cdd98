"""The result of a probe or an analysis, for a person."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import TYPE_CHECKING

import click

from streamtag.cli.progress import clock
from streamtag.cli.report import describe
from streamtag.cli.terminal import safe
from streamtag.probing.summary import Summary

if TYPE_CHECKING:
    from streamtag.analysis.analyze import Analysis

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
_SPARKLINE_WIDTH = 64


def summary_lines(
    summary: Summary, saved: list[str], measures: Iterable[tuple[str, str]] = ()
) -> Iterator[str]:
    yield click.style(safe(summary.source), bold=True)
    rows = [("audio", _audio(summary)), *measures, *_rows(summary, saved)]
    width = min(max(len(name) for name, _ in rows), _WIDEST_NAME)
    for name, value in rows:
        colour = "yellow" if name == "problem" else None
        label = click.style(safe(name[:_LONGEST_VALUE]).ljust(width), dim=True)
        yield f"  {label}  {click.style(safe(value), fg=colour)}"
    yield ""


def analysis_rows(analysis: "Analysis", picture: str | None) -> Iterator[tuple[str, str]]:
    loudness = analysis.loudness
    if loudness.true_peak is None:
        yield "loudness", "silent"
    else:
        measured = f"{loudness.integrated or 0:.1f} LUFS, range {loudness.range:.1f} LU"
        overall = "too quiet or too short to measure" if loudness.integrated is None else measured
        yield "loudness", f"{overall}, true peak {loudness.true_peak:+.1f} dBTP"
    yield "waveform", _sparkline(analysis.peaks) + (f"  saved as {picture}" if picture else "")
    yield "size", f"{analysis.size:,} bytes"
    yield "sha256", analysis.sha256


def _sparkline(peaks: Sequence[float]) -> str:
    bars = "▁▂▃▄▅▆▇█" if (sys.stdout.encoding or "").lower().startswith("utf") else "_.-:=+*#"
    count = min(len(peaks), _SPARKLINE_WIDTH)
    edges = (index * len(peaks) // count for index in range(count + 1))
    heights = (max(peaks[start:end]) for start, end in pairwise(edges))
    return "".join(bars[min(int(height * len(bars)), len(bars) - 1)] for height in heights)


def _rows(summary: Summary, saved: list[str]) -> Iterator[tuple[str, str]]:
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
