"""The `streamtag` command."""

import click

from streamtag.cli.decode import decode
from streamtag.cli.demo import demo
from streamtag.cli.events import events
from streamtag.cli.history import history
from streamtag.cli.monitor import monitor
from streamtag.cli.probe import probe
from streamtag.cli.record import record
from streamtag.cli.send import send
from streamtag.cli.watch import watch
from streamtag.cli.worker import worker
from streamtag.version import __version__
from streamtag.vorbis.bits import COMPILED

_DECODER = "compiled" if COMPILED else "interpreted"


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message=f"streamtag %(version)s ({_DECODER} Vorbis decoder)")
def main() -> None:
    """Follow radio streams and audio files as they arrive."""


for command in (decode, demo, events, history, monitor, probe, record, send, watch, worker):
    main.add_command(command)
