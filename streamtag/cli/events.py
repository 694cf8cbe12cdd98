"""`streamtag events`."""

import click

import streamtag as st
from streamtag.cli.options import SourceFlags, duration_option, source_options, stats_option
from streamtag.cli.running import leave, run


@click.command()
@click.argument("target")
@click.option("--packets", is_flag=True, help="Include every audio packet, in base64.")
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
@stats_option
@duration_option
@source_options
def events(target: str, packets: bool, stats: bool, duration: float | None, flags: SourceFlags) -> None:
    """Print every event as JSON Lines.

    TARGET is an http(s), rtsp(s) or rtp URL, a file (audio, playlist, SDP or capture), or - for stdin.
    """
    pipeline = flags.source(target, packets=packets, stats=stats) | st.tracks() | st.write_jsonl()
    leave(run(pipeline.run, duration))
