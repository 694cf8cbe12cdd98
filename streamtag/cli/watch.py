"""`streamtag watch`."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime

import click

import streamtag as st
from streamtag.cli.options import (
    SourceFlags,
    count_option,
    duration_option,
    json_option,
    pattern_option,
    source_options,
    stats_option,
    usage_errors,
)
from streamtag.cli.progress import clock
from streamtag.cli.report import Reporter
from streamtag.cli.running import FAILED, leave, run
from streamtag.cli.status_hint import StatusHint, note_documents, suggesting_status
from streamtag.cli.terminal import note, print_error, safe, say, wait_for_output

_DEAD_AIR_SECONDS = 5.0


@click.command()
@click.argument("targets", metavar="TARGET...", nargs=-1, required=True)
@json_option
@count_option
@duration_option
@click.option("--levels", is_flag=True, help="Decode the audio, and show how loud it is and any dead air.")
@stats_option
@pattern_option
@click.option("--ignore", multiple=True, metavar="REGEX", help="Pass over titles that hold this.")
@source_options
def watch(
    targets: tuple[str, ...],
    as_json: bool,
    count: int | None,
    duration: float | None,
    levels: bool,
    stats: bool,
    pattern: str | None,
    ignore: tuple[str, ...],
    flags: SourceFlags,
) -> None:
    """Print tracks as they change.

    A TARGET is an http(s), rtsp(s) or rtp URL, a file (audio, playlist, SDP or capture), or - for stdin.
    """
    with usage_errors():
        tracks = st.tracks(pattern=pattern, ignore=ignore)
    sources = {target: flags.source(target, packets=levels, stats=stats) | tracks for target in targets}
    if levels:
        leave(_show_levels(sources, as_json, count, duration))
    status = show_tracks(list(sources.values()), as_json, count, duration)
    if status == FAILED and flags.titles == "stream":
        note_documents(targets)
    leave(status)


def show_tracks(
    sources: Sequence[st.Pipeline[st.Event]], as_json: bool, count: int | None, duration: float | None
) -> int:
    reporter = Reporter(several=len(sources) > 1, greet=not as_json)
    kinds = (st.Track,) if as_json else (st.Track, st.TrackEnded)
    return _show(sources, reporter, kinds, as_json, count, duration)


def _show_levels(
    sources: dict[str, st.Pipeline[st.Event]], as_json: bool, count: int | None, duration: float | None
) -> int:
    from streamtag.cli.meter import INTERVAL, Meter, can_draw  # loads rich

    def measured(interval: float) -> st.Stage[st.Event, st.Event]:
        dead_air = st.silence(duration=_DEAD_AIR_SECONDS, close_at_end=False)
        without_samples = st.filter(_is_not_samples)
        return st.decode() | st.levels(interval) | dead_air | without_samples

    reporter = Reporter(several=len(sources) > 1, greet=not as_json)
    if as_json or not can_draw():
        pipelines = [source | measured(0.1 if as_json else 1.0) for source in sources.values()]
        return _show(pipelines, reporter, (st.Track, st.Silence, st.Level), as_json, count, duration)
    meter = Meter(reporter.label if len(sources) > 1 else None)
    pipelines = [source | measured(INTERVAL) | meter.stage(target) for target, source in sources.items()]
    return _show(pipelines, reporter, (st.Track, st.Silence), as_json, count, duration, meter.showing)


def _show(
    sources: Sequence[st.Pipeline[st.Event]],
    reporter: Reporter,
    kinds: tuple[type[st.Event], ...],
    as_json: bool,
    count: int | None,
    duration: float | None,
    display: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> int:
    """Print the events of those `kinds` and any statistics, inside `display`, and return the exit status."""
    several = len(sources) > 1
    failed = shown = False

    def fail(error: st.StreamtagError) -> None:
        nonlocal failed
        failed = True
        print_error(error)

    async def show(event: st.Event) -> None:
        nonlocal shown
        shown = True
        say(event_line(event, reporter if several else None))
        await wait_for_output()

    async def work() -> None:
        async with suggesting_status() as hint:
            await show_all(hint)

    async def show_all(hint: StatusHint) -> None:
        merged = st.merge(*sources, on_error=fail) if several else sources[0]
        events = merged | st.map(hint.see) | reporter.stage() | st.only(*kinds, st.RtpStatistics)
        if count is not None:
            events |= _until_track(count)
        if as_json:
            await (events | st.write_jsonl()).run()
        else:
            with display():
                await (events | st.map(show)).run()
            if not (shown or failed or count == 0):
                note("no titles were found")

    return run(work, duration) or FAILED * failed


@st.stage
async def _until_track(events: AsyncIterator[st.Event], count: int) -> AsyncIterator[st.Event]:
    while count and (event := await anext(events, None)):
        count -= isinstance(event, st.Track)
        yield event


def _is_not_samples(event: st.Event) -> bool:
    return not isinstance(event, st.PcmBlock)


def event_line(event: st.Event, reporter: Reporter | None) -> str:
    time = event.time.astimezone() if isinstance(event, st.Track) else datetime.now()
    columns = [
        click.style(f"{time:%H:%M:%S}", dim=True),
        reporter and click.style(safe(reporter.label(event.source)), fg="cyan"),
    ]
    match event:
        case st.Track(artist, title, album):
            names = [click.style(safe(artist), bold=True)] if artist else []
            names += [safe(title)] if title else []
            columns += [
                click.style("[advert]", fg="yellow") if event.ad else None,
                " - ".join(names),
                album and click.style(f"({safe(album)})", dim=True),
            ]
        case st.TrackEnded():
            columns.append(click.style("[no title]", dim=True))
        case st.Level():
            columns += [clock(event.position), f"peak {event.peak_db:5.1f} dB", f"RMS {event.rms_db:5.1f} dB"]
        case st.RtpStatistics(_, received, lost, jitter):
            columns += [
                f"received {received:,}",
                f"lost {lost:,} ({lost / max(1, received + lost):.1%})",
                f"jitter {jitter * 1000:.1f} ms",
            ]
        case st.Silence(_, None):
            columns.append(click.style("[dead air]", fg="red"))
        case st.Silence(start, float(end)):
            columns.append(click.style(f"[sound is back after {end - start:.1f} s]", fg="green"))
    return "  ".join(column for column in columns if column)
