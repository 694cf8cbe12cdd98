"""`streamtag demo`."""

from functools import partial
from pathlib import Path

import click

import streamtag as st
from streamtag.cli.monitor import split_address
from streamtag.cli.options import count_option, duration_option, json_option, needs_extra, usage_errors
from streamtag.cli.running import leave, run_service
from streamtag.cli.terminal import note
from streamtag.cli.watch import show_tracks


@click.command()
@json_option
@count_option
@duration_option
@click.option("--monitor", is_flag=True, help="Start a dozen stations, and serve the monitor's page.")
@click.option("--listen", metavar="HOST:PORT", help="Where that page is; by default a free port on loopback.")
@click.option("--token", envvar="STREAMTAG_TOKEN", help="What its visitors must show; needed off loopback.")
def demo(
    as_json: bool,
    count: int | None,
    duration: float | None,
    monitor: bool,
    listen: str | None,
    token: str | None,
) -> None:
    """Start a station on this machine and watch it."""
    if monitor and (as_json or count is not None):
        raise click.UsageError("--json and --count do not go with --monitor")
    if listen and not monitor:
        raise click.UsageError("--listen needs --monitor")
    leave(_run_monitor(listen, token, duration) if monitor else _watch_one(as_json, count, duration))


def _watch_one(as_json: bool, count: int | None, duration: float | None) -> int:
    from streamtag.testing import Station

    with Station() as station:
        if not as_json:
            note(f"$ streamtag watch {station.url}    (Ctrl-C ends it)")
        return show_tracks([st.source(station.url, packets=False) | st.tracks()], as_json, count, duration)


def _run_monitor(listen: str | None, token: str | None, duration: float | None) -> int:
    from tempfile import TemporaryDirectory

    from streamtag.testing.demo_stations import serve_demo_stations

    with needs_extra("monitor"):
        from streamtag.monitor.lists.file_watcher import ListFile
        from streamtag.monitor.service import run_monitor
        from streamtag.monitor.watching.in_process import watching_in_process
        from streamtag.monitor.web.server import Listener

    async def work() -> None:
        with usage_errors():
            listener = Listener.open(*split_address(listen or "127.0.0.1:0"), (), token)
        with listener.socket, TemporaryDirectory(prefix="streamtag-") as folder:
            stations, database = Path(folder, "stations.csv"), Path(folder, "history.db")
            with serve_demo_stations(stations):
                note(f"$ streamtag monitor {stations.name}    (Ctrl-C ends it)")
                watching = partial(watching_in_process, source_options={})
                listed = ListFile(str(stations), "utf-8", note)
                await run_monitor(listed, str(database), listener, watching, (), note)

    return run_service(work, duration)
