"""`streamtag watch`."""

from collections.abc import Sequence

import click

import streamtag as st
from streamtag.cli.options import (
    SourceFlags,
    count_option,
    duration_option,
    json_option,
    source_options,
    usage_errors,
)
from streamtag.cli.report import Reporter
from streamtag.cli.running import FAILED, leave, run
from streamtag.cli.terminal import complain, note, safe, say


@click.command()
@click.argument("targets", metavar="TARGET...", nargs=-1, required=True)
@json_option
@count_option
@duration_option
@click.option("--pattern", metavar="P", help="How titles are laid out, such as '{title} by {artist}'.")
@click.option("--ignore", multiple=True, metavar="REGEX", help="Pass over titles that hold this.")
@source_options
def watch(
    targets: tuple[str, ...],
    as_json: bool,
    count: int | None,
    duration: float | None,
    pattern: str | None,
    ignore: tuple[str, ...],
    flags: SourceFlags,
) -> None:
    """Print tracks as they change.

    A TARGET is an http(s) or rtp URL, a file (audio, playlist, SDP or capture), or - for standard input.
    """
    with usage_errors():
        tracks = st.tracks(pattern=pattern, ignore=ignore)
    sources = [flags.source(target, packets=False) | tracks for target in dict.fromkeys(targets)]
    leave(show_tracks(sources, as_json, count, duration))


def show_tracks(
    sources: Sequence[st.Pipeline[st.Event]], as_json: bool, count: int | None, duration: float | None
) -> int:
    several = len(sources) > 1
    reporter = Reporter(several=several, greet=not as_json)
    failed = shown = False

    def fail(error: st.StreamtagError) -> None:
        nonlocal failed
        failed = True
        complain(error)

    def show(track: st.Track) -> None:
        nonlocal shown
        shown = True
        say(_line(track, reporter if several else None))

    async def work() -> None:
        events = st.merge(*sources, on_error=fail) if several else sources[0]
        tracks = events | reporter.stage() | st.only(st.Track)
        if count is not None:
            tracks |= st.take(count)
        if as_json:
            await (tracks | st.write_jsonl()).run()
        else:
            await (tracks | st.map(show)).run()
            if not (shown or failed or count == 0):
                note("no titles were found")

    return run(work, duration) or FAILED * failed


def _line(track: st.Track, reporter: Reporter | None) -> str:
    names = [click.style(safe(track.artist), bold=True)] if track.artist else []
    names += [safe(track.title)] if track.title else []
    columns = [
        click.style(f"{track.time.astimezone():%H:%M:%S}", dim=True),
        reporter and click.style(safe(reporter.label(track.source)), fg="cyan"),
        track.ad and click.style("[advert]", fg="yellow"),
        " - ".join(names),
        track.album and click.style(f"({safe(track.album)})", dim=True),
    ]
    return "  ".join(column for column in columns if column)
