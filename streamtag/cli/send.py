"""`streamtag send`."""

from typing import TYPE_CHECKING

import click

import streamtag as st
from streamtag.cli.options import DIALECTS, SECONDS, duration_option, refuse_overwriting, usage_errors
from streamtag.cli.progress import progress
from streamtag.cli.report import Reporter
from streamtag.cli.running import leave, run
from streamtag.cli.terminal import note

if TYPE_CHECKING:
    from streamtag.rtp.payload import Dialect


@click.command()
@click.argument("file")
@click.argument("destination", metavar="rtp://HOST:PORT")
@click.option("--sdp", metavar="FILE", help="Write the session's description here.")
@click.option("--dialect", type=DIALECTS, default="rfc5215", show_default=True, help="The payload format.")
@click.option("--mtu", default=1400, show_default=True, metavar="N", help="The largest RTP datagram.")
@click.option("--delay", type=SECONDS, metavar="S", help="Wait S seconds after writing the SDP.")
@duration_option
def send(
    file: str,
    destination: str,
    sdp: str | None,
    dialect: "Dialect",
    mtu: int,
    delay: float | None,
    duration: float | None,
) -> None:
    """Send Ogg Vorbis over RTP, in real time.

    FILE may also be the URL of a stream, or - for standard input.
    """
    if not destination.lower().startswith("rtp://"):
        raise click.UsageError("the destination needs the form rtp://HOST:PORT")
    if sdp:
        refuse_overwriting(file, sdp)
    with usage_errors():
        sink = st.send_rtp(destination, sdp=sdp, dialect=dialect, mtu=mtu, delay=delay or 0)
    with progress(file, duration) as measure:
        sent = st.source(file) | st.tracks() | sink | measure | Reporter().stage() | st.only(st.Track)
        status = run((sent | st.map(lambda track: note(f"sending {track.text}"))).run, duration)
    leave(status)
