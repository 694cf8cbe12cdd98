"""`streamtag play`."""

import click

import streamtag as st
from streamtag.cli.options import SECONDS, SourceFlags, duration_option, source_options, usage_errors
from streamtag.cli.report import Reporter
from streamtag.cli.running import leave, run
from streamtag.cli.terminal import say
from streamtag.cli.watch import event_line

_MARGIN = 0.5  # seconds beyond the wait for a lost datagram
_LONGEST_DEFAULT_BUFFER = 10.0


@click.command()
@click.argument("target")
@click.option("--device", metavar="NAME", help="The sound device, or a part of its name.")
@click.option(
    "--buffer", type=SECONDS, metavar="S", help="Gather S seconds before playing; by default --latency + 0.5."
)
@duration_option
@source_options
def play(
    target: str, device: str | None, buffer: float | None, duration: float | None, flags: SourceFlags
) -> None:
    """Play audio on a sound device, and print each track when it is heard.

    TARGET is the URL of a stream or a playlist, a file, or - for standard input.
    """
    from streamtag.stages.decode import decoding_stage  # this loads the tag readers

    source = flags.source(target, packets=True)
    with usage_errors():
        sink = st.play(device, buffer=buffer or min(flags.latency + _MARGIN, _LONGEST_DEFAULT_BUFFER))
    pipeline = source | st.tracks() | decoding_stage(st.Limits(), warns=False) | sink | Reporter().stage()

    async def work() -> None:
        error: st.FormatError | None = st.FormatError("no audio could be decoded")
        async with pipeline.open() as events:
            async for event in events:
                if isinstance(event, st.Track | st.TrackEnded):
                    say(event_line(event, None))
                elif isinstance(event, st.PcmBlock):
                    error = None
                elif error:
                    error.source = event.source
        if error:
            raise error

    leave(run(work, duration))
