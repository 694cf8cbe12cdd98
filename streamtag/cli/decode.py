"""`streamtag decode`."""

import os
import sys
import warnings
from typing import TYPE_CHECKING

import click

import streamtag as st
from streamtag.cli.options import SourceFlags, audio_duration_option, refuse_overwriting, source_options
from streamtag.cli.progress import clock, progress
from streamtag.cli.report import Reporter
from streamtag.cli.running import FAILED, deadline_for, leave, run
from streamtag.cli.terminal import note, print_error
from streamtag.pcm.layout import Layout
from streamtag.stages.audio import convert
from streamtag.stages.duration import first_seconds
from streamtag.stages.wav import write_raw

if TYPE_CHECKING:
    from streamtag.pcm.wav import SampleFormat

_OTHER_FORMATS = (".aac", ".aif", ".aiff", ".flac", ".m4a", ".mp3", ".mp4", ".oga", ".ogg", ".opus", ".wma")


@click.command()
@click.argument("target")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to write; - for standard output.")
@click.option("--raw", is_flag=True, help="Write interleaved little-endian samples with no header.")
@click.option(
    "--format",
    "sample_format",
    type=click.Choice(["s16", "f32"]),
    default="s16",
    show_default=True,
    help="16-bit integers or 32-bit floats.",
)
@click.option("--rate", type=click.IntRange(1, 768_000), metavar="HZ", help="Resample to this rate.")
@click.option("--mono", is_flag=True, help="Mix the channels into one.")
@audio_duration_option
@source_options
def decode(
    target: str,
    output: str,
    raw: bool,
    sample_format: "SampleFormat",
    rate: int | None,
    mono: bool,
    duration: float | None,
    flags: SourceFlags,
) -> None:
    """Decode audio to WAV.

    TARGET is the URL of a stream or a playlist, a file, or - for standard input.
    """
    from streamtag.stages.decode import decoding_stage  # this loads the tag readers

    if output == "-" and sys.stdout.isatty():
        raise click.UsageError("standard output is a terminal: redirect it, or give -o a file")
    if (extension := os.path.splitext(output)[1].lower()) in _OTHER_FORMATS:
        raise click.UsageError(f"decode writes WAV or raw samples, not {extension}; `record` keeps the codec")
    refuse_overwriting(target, output)
    warnings.showwarning = lambda message, *_: note(f"warning: {message}")
    source = flags.source(target, packets=True)
    report = _DecodeReport(raw)
    with progress(target, duration) as measure:
        decoded = source | measure | decoding_stage(st.Limits(), warns=False)  # the report says why
        if rate or mono:
            decoded |= convert(rate, mono)
        if duration is not None:
            decoded |= first_seconds(duration)
        written = decoded | (
            write_raw(output, sample_format) if raw else st.write_wav(output, format=sample_format)
        )
        status = run((written | Reporter().stage() | st.map(report.see)).run, deadline_for(target, duration))
    leave(status or report.conclude(output))


class _DecodeReport:
    """Follows the events of `decode`, to print what was written and choose the exit status."""

    def __init__(self, raw: bool) -> None:
        self._raw = raw
        self._layout: Layout | None = None
        self._seconds = 0.0
        self._has_clean_header = False
        self._paths: list[str] = []
        self._source = ""

    def see(self, event: st.Event) -> None:
        self._source = event.source
        match event:
            case st.Header():
                self._has_clean_header = True
            case st.Problem():
                self._has_clean_header = False
            case st.FileStarted(path, reason):
                self._paths.append(path)
                if reason:
                    note(f"{reason} at {clock(event.position)}; going on in {path}")
            case st.PcmBlock():
                previous, self._layout = self._layout, Layout.of(event)
                self._seconds += event.duration
                if self._raw and previous not in (None, self._layout):
                    note(f"the audio changes to {self._layout} at {clock(event.position)}")

    def conclude(self, output: str) -> int:
        # A pipe may be closed before anything is written to it, which is no failure.
        if not (self._paths or (output == "-" and self._has_clean_header)):
            error = st.FormatError("no audio could be decoded")
            error.source = self._source
            print_error(error)
            return FAILED
        if output != "-" and sys.stderr and sys.stderr.isatty():
            first, last, count = self._paths[0], self._paths[-1], len(self._paths)
            place = first if count == 1 else f"{count} files, from {first} to {last}"
            note(f"wrote {clock(self._seconds)} of audio to {place}")
        return 0
