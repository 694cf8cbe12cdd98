"""`streamtag record`."""

import json
import sys

import click

import streamtag as st
from streamtag.cli.options import (
    SourceFlags,
    audio_duration_option,
    json_option,
    pattern_option,
    source_options,
    usage_errors,
)
from streamtag.cli.progress import clock
from streamtag.cli.report import Reporter
from streamtag.cli.running import FAILED, deadline_for, leave, run
from streamtag.cli.terminal import note, print_error, safe, say, wait_for_output
from streamtag.recording.naming import DEFAULT_TEMPLATE
from streamtag.stages.duration import disconnect_after


@click.command()
@click.argument("target")
@click.argument("folder", type=click.Path(file_okay=False))
@click.option(
    "--template",
    default=DEFAULT_TEMPLATE,
    show_default=True,
    metavar="T",
    help="Names files from {artist}, {title}, {album}, {station}, {time:%Y-%m-%d} and {number}; "
    "a / makes a subfolder.",
)
@click.option("--skip-ads", is_flag=True, help="Leave out what the station marks as an advert.")
@click.option(
    "--m4a", is_flag=True, help="Put AAC into .m4a files, which state their length, instead of .aac."
)
@pattern_option
@click.option("--ignore", multiple=True, metavar="REGEX", help="Start no file at titles that hold this.")
@click.option("--count", type=click.IntRange(min=0), metavar="N", help="End after N files.")
@audio_duration_option
@json_option
@source_options
def record(
    target: str,
    folder: str,
    template: str,
    skip_ads: bool,
    m4a: bool,
    pattern: str | None,
    ignore: tuple[str, ...],
    count: int | None,
    duration: float | None,
    as_json: bool,
    flags: SourceFlags,
) -> None:
    """Save each track as a tagged file, without re-encoding.

    TARGET is an http(s) or rtp URL, a file (audio, playlist, SDP or capture), or - for standard input.
    """
    report = _RecordReport(as_json, skip_ads)
    with usage_errors():
        tracks = st.tracks(pattern=pattern, ignore=ignore)
        recorder = st.record(
            folder,
            template=template,
            skip_ads=skip_ads,
            m4a=m4a,
            read_titles=False,
            on_finished=report.finished,
        )
    events = flags.source(target, packets=True) | tracks
    if duration is not None:
        events |= disconnect_after(duration)
    reported = events | recorder | Reporter(greet=not as_json).stage() | st.map(report.see)
    files = reported | st.only(st.FileFinished) | st.map(_wait_for_reader)
    status = run((files if count is None else files | st.take(count)).run, deadline_for(target, duration))
    leave(status or (0 if count == 0 else report.conclude()))


async def _wait_for_reader(file: st.FileFinished) -> st.FileFinished:
    await wait_for_output()
    return file


class _RecordReport:
    """Follows the events of `record`, to print each file and choose the exit status."""

    def __init__(self, as_json: bool, skip_ads: bool) -> None:
        self._as_json = as_json
        self._skip_ads = skip_ads
        self._has_audio = self._has_files = False
        self._source = ""

    def see(self, event: st.Event) -> st.Event:
        self._source = event.source
        match event:
            case st.Packet():
                self._has_audio = True
            case st.FileStarted(path):
                self._progress(f"recording {path}")
            case st.Track(ad=True) if self._skip_ads:
                self._progress("skipping an advert")
        return event

    def finished(self, file: st.FileFinished) -> None:
        self._has_files = True
        if self._as_json:
            say(json.dumps(file.to_json()))
        else:
            say(f"{click.style(clock(file.duration).rjust(5), dim=True)}  {safe(file.path)}")

    def conclude(self) -> int:
        if self._has_files:
            return 0
        if self._has_audio and self._skip_ads:
            note("there were only adverts")
            return 0
        error = st.FormatError("there was no audio to record")
        error.source = self._source
        print_error(error)
        return FAILED

    def _progress(self, text: str) -> None:
        if sys.stderr and sys.stderr.isatty():
            note(text)
