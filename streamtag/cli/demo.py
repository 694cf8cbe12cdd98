"""`streamtag demo`."""

import click

import streamtag as st
from streamtag.cli.options import count_option, duration_option, json_option
from streamtag.cli.running import leave
from streamtag.cli.terminal import note
from streamtag.cli.watch import show_tracks


@click.command()
@json_option
@count_option
@duration_option
def demo(as_json: bool, count: int | None, duration: float | None) -> None:
    """Start a station on this machine and watch it."""
    from streamtag.testing import Station

    with Station() as station:
        if not as_json:
            note(f"$ streamtag watch {station.url}    (Ctrl-C ends it)")
        status = show_tracks([st.source(station.url, packets=False) | st.tracks()], as_json, count, duration)
    leave(status)
