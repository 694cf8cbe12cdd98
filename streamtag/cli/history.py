"""`streamtag history`."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import fields
from typing import TYPE_CHECKING

import anyio.lowlevel
import click

from streamtag.cli.options import database_option, json_option, usage_errors
from streamtag.cli.progress import clock
from streamtag.cli.running import leave, run
from streamtag.cli.terminal import note, safe, say
from streamtag.events import jsonable
from streamtag.transports.files.read import os_errors

if TYPE_CHECKING:
    from streamtag.monitor.models import Outage, Play

_LINES_AT_ONCE = 1000


@click.command()
@database_option(help="The monitor's database.")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--station", "stations", multiple=True, metavar="NAME", help="Only this station; repeatable.")
@click.option("--since", metavar="TIME", help="Such as 2026-01-31, 2026-01-31T18:00 or 2h (ago).")
@click.option("--until", metavar="TIME", help="Only what started before this.")
@click.option("--search", default="", metavar="TEXT", help="Words in the artist, title or album.")
@click.option("--limit", type=click.IntRange(0, 1 << 62), metavar="N", help="Only the newest N.")
@click.option("--outages", is_flag=True, help="Print outages instead of plays.")
def history(
    database: str,
    as_json: bool,
    as_csv: bool,
    stations: tuple[str, ...],
    since: str | None,
    until: str | None,
    search: str,
    limit: int | None,
    outages: bool,
) -> None:
    """Print what a monitor has heard, the oldest first."""
    from streamtag.monitor.history import queries
    from streamtag.monitor.history.csv_export import csv_lines
    from streamtag.monitor.history.database import connect, database_errors
    from streamtag.monitor.models import Outage, Play

    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    with usage_errors():
        start, end = (None if text is None else queries.parse_time(text, None) for text in (since, until))
    selection = queries.Selection(stations, start, end, search, limit=limit)

    async def work() -> None:
        with closing(connect(database, writing=False)) as connection, database_errors(database):
            rows: Iterator[Play | Outage] = (queries.outages if outages else queries.plays)(
                connection, selection, newest_first=False
            )
            if as_csv:
                await _export(
                    csv_lines([column.name for column in fields(Outage if outages else Play)], rows)
                )
            elif as_json:
                await _export(json.dumps(jsonable(row)) for row in rows)
            else:
                await _show(rows, "outages" if outages else "plays")

    leave(run(work))


async def _export(lines: Iterable[str]) -> None:
    """In UTF-8, whatever the locale."""
    with os_errors("write the output"):
        for number, line in enumerate(lines):
            sys.stdout.buffer.write(line.encode() + b"\n")
            if number % _LINES_AT_ONCE == 0:
                await anyio.lowlevel.checkpoint()
        sys.stdout.buffer.flush()


async def _show(rows: "Iterable[Play | Outage]", name: str) -> None:
    from streamtag.monitor.models import Play

    row = None
    for row in rows:
        if isinstance(row, Play):
            what = " - ".join(filter(None, (row.artist, row.title)))
            what = f"[advert] {what}" if row.ad else what
        else:
            what = f"{row.kind}: {row.reason}"
        length = clock((row.end - row.start).total_seconds()) if row.end else "now"
        when = click.style(f"{row.start.astimezone():%Y-%m-%d %H:%M:%S} {length:>7}", dim=True)
        say(f"{when}  {click.style(safe(row.station), fg='cyan')}  {safe(what)}")
        await anyio.lowlevel.checkpoint()
    if row is None:
        note(f"no {name} were found")
