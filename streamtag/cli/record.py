"""`streamtag record`."""

import json
import re
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

import anyio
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
from streamtag.recording.audio_check import AudioCheck
from streamtag.recording.naming import DEFAULT_TEMPLATE, PERIOD_TEMPLATE
from streamtag.stages.duration import disconnect_after

_PERIOD = re.compile(r"(?:([0-9.]+)d)?(?:([0-9.]+)h)?(?:([0-9.]+)m(?:in)?)?(?:([0-9.]+)s?)?", re.IGNORECASE)
_UNITS = 86_400, 3600, 60, 1
_WHY_SKIPPED = {
    "joined_late": "it was joined late",
    "cut_short": "it was cut short",
    "exists": "it is already in the folder",
}


def _period(text: str) -> float:
    # `1h30` would be read as 30 seconds past the hour, which is not what it means.
    if (match := _PERIOD.fullmatch(text)) and not re.search(r"[a-zA-Z][0-9.]+\Z", text):
        with suppress(ValueError):
            return sum(float(count or 0) * unit for count, unit in zip(match.groups(), _UNITS, strict=True))
    raise ValueError("give seconds, or a time such as 1h, 30m or 1h30m")


@click.command()
@click.argument("target")
@click.argument("folder", type=click.Path(file_okay=False))
@click.option(
    "--template",
    default=DEFAULT_TEMPLATE,
    show_default=True,
    metavar="T",
    help="Names files from {artist}, {title}, {album}, {station}, {time:%Y-%m-%d} and {number}; "
    f"a / makes a subfolder. With --every, the default is '{PERIOD_TEMPLATE}'.",
)
@click.option(
    "--every",
    type=_period,
    metavar="TIME",
    help="Save a file by the clock, such as every 1h or 30m, with a cue sheet of its tracks.",
)
@click.option(
    "--shift", default=0.0, metavar="S", help="Cut S seconds after each title, or before it if negative."
)
@click.option("--skip-partial", is_flag=True, help="Leave out tracks that were joined late or cut short.")
@click.option("--skip-existing", is_flag=True, help="Leave out tracks that are already in the folder.")
@click.option("--skip-ads", is_flag=True, help="Leave out what the station marks as an advert.")
@click.option(
    "--m4a", is_flag=True, help="Put AAC into .m4a files, which state their length, instead of .aac."
)
@pattern_option
@click.option("--ignore", multiple=True, metavar="REGEX", help="Start no file at titles that hold this.")
@click.option("--count", type=click.IntRange(min=0), metavar="N", help="End after N files are kept.")
@audio_duration_option
@json_option
@source_options
def record(
    target: str,
    folder: str,
    template: str,
    every: float | None,
    shift: float,
    skip_partial: bool,
    skip_existing: bool,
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

    TARGET is an http(s), rtsp(s) or rtp URL, a file (audio, playlist, SDP or capture), or - for stdin.
    """
    report = _RecordReport(as_json)
    with usage_errors():
        tracks = st.tracks(pattern=pattern, ignore=ignore)
        recorder = st.record(
            folder,
            template=template,
            every=every,
            shift=shift,
            skip_ads=skip_ads,
            skip_partial=skip_partial,
            skip_existing=skip_existing,
            m4a=m4a,
            read_titles=False,
            on_finished=report.finished,
            on_skipped=report.skipped,
        )
    events = flags.source(target, packets=True) | tracks
    if duration is not None:
        events |= disconnect_after(duration)
    reported = (
        events | recorder | st.map(report.check) | Reporter(greet=not as_json).stage() | st.map(report.see)
    )
    files = reported | st.only(st.FileFinished) | st.map(_wait_for_reader)
    work = (files if count is None else files | st.take(count)).run
    status = run(partial(report.while_audio_is_due, work), deadline_for(target, duration))
    leave(status or (0 if count == 0 else report.conclude()))


async def _wait_for_reader(file: st.FileFinished) -> st.FileFinished:
    await wait_for_output()
    return file


class _RecordReport:
    """Follows the events of `record`, to print each file and choose the exit status."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._audio = AudioCheck()
        self._scope: anyio.CancelScope | None = None
        self._has_files = False
        self._skipped: set[str] = set()
        self._source = ""

    async def while_audio_is_due(self, work: Callable[[], Awaitable[object]]) -> None:
        """The stage looks at the time only when an event comes, and a stream with no audio may bring none."""
        with anyio.CancelScope() as self._scope:
            await work()

    def check(self, event: st.Event) -> st.Event:
        """With one source, there is no other to wait for once its audio cannot be read."""
        self._source = event.source
        if not self._audio.has_audio:
            self._audio.see(event)
            if self._audio.has_only_titles:
                raise self._audio.error()
            if self._scope:
                self._scope.deadline = anyio.current_time() + self._audio.seconds_left
        return event

    def see(self, event: st.Event) -> st.Event:
        if isinstance(event, st.FileStarted):
            self._progress(f"recording {event.path}")
        return event

    def finished(self, file: st.FileFinished) -> None:
        self._has_files = True
        if self._as_json:
            say(json.dumps(file.to_json()))
        else:
            say(f"{click.style(clock(file.duration).rjust(5), dim=True)}  {safe(file.path)}")

    def skipped(self, file: st.FileSkipped) -> None:
        self._skipped.add(file.reason)
        if file.reason == "advert":
            self._progress("skipping an advert")
        else:
            note(f"left out {file.name}: {_WHY_SKIPPED[file.reason]}")

    def conclude(self) -> int:
        if self._has_files:
            return 0
        if self._skipped:
            only_adverts = self._skipped == {"advert"}
            note("there were only adverts" if only_adverts else "nothing was kept: every track was left out")
            return 0
        error = self._audio.error()
        error.source = self._source
        print_error(error)
        return FAILED

    def _progress(self, text: str) -> None:
        if sys.stderr and sys.stderr.isatty():
            note(text)
