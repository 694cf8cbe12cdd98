"""`streamtag send`."""

from typing import TYPE_CHECKING

import click

import streamtag as st
from streamtag.cli.options import (
    DIALECTS,
    SECONDS,
    HttpFlags,
    duration_option,
    http_options,
    insecure_option,
    no_reconnect_option,
    refuse_overwriting,
    usage_errors,
)
from streamtag.cli.progress import progress
from streamtag.cli.report import Reporter
from streamtag.cli.running import leave, run
from streamtag.cli.terminal import note
from streamtag.transports.rtp.endpoint import Endpoint

if TYPE_CHECKING:
    from streamtag.rtp.payload import Dialect


@click.command()
@click.argument("file")
@click.argument("destination", metavar="rtp://HOST:PORT")
@click.option("--sdp", metavar="FILE", help="Write the session's description here.")
@click.option("--dialect", type=DIALECTS, default="rfc5215", show_default=True, help="The payload format.")
@click.option("--mtu", default=1400, show_default=True, metavar="N", help="The largest RTP datagram.")
@click.option("--delay", type=SECONDS, metavar="S", help="Wait S seconds after writing the SDP.")
@click.option(
    "--header-url", metavar="URL", help="For draft-02: the SDP's u=, where you serve the header file."
)
@click.option("--header-file", metavar="FILE", help="For draft-02: write the header file here.")
@duration_option
@no_reconnect_option
@http_options
@insecure_option
def send(
    file: str,
    destination: str,
    sdp: str | None,
    dialect: "Dialect",
    mtu: int,
    delay: float | None,
    header_url: str | None,
    header_file: str | None,
    duration: float | None,
    no_reconnect: bool,
    flags: HttpFlags,
    insecure: bool,
) -> None:
    """Send Ogg Vorbis over RTP, in real time.

    FILE may also be the URL of a stream, or - for standard input.
    """
    try:
        Endpoint.parse(destination)
    except st.TransportError as error:
        raise click.UsageError(error.reason) from None
    for output in filter(None, (sdp, header_file)):
        refuse_overwriting(file, output)
    with usage_errors():
        source = st.source(file, reconnect=not no_reconnect, insecure=insecure, **flags.arguments())
        sink = st.send_rtp(
            destination,
            sdp=sdp,
            dialect=dialect,
            mtu=mtu,
            delay=delay or 0,
            header_url=header_url,
            header_file=header_file,
        )
    with progress(file, duration) as measure:
        sent = source | st.tracks() | sink | measure | Reporter().stage() | st.only(st.Track)
        noted = sent | st.map(lambda track: note(f"sending {track.text}"))
        status = run(noted.run, duration and duration + (delay or 0))
    leave(status)
