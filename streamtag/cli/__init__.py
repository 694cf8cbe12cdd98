"""The `streamtag` command: one module a subcommand, and the options and output that they share."""

import os
import sys
from typing import Any

import click

from streamtag.cli.analyze import analyze
from streamtag.cli.decode import decode
from streamtag.cli.demo import demo
from streamtag.cli.events import events
from streamtag.cli.history import history
from streamtag.cli.monitor import monitor
from streamtag.cli.play import play
from streamtag.cli.probe import probe
from streamtag.cli.record import record
from streamtag.cli.running import FAILED, leave
from streamtag.cli.send import send
from streamtag.cli.terminal import print_error
from streamtag.cli.verbose import verbose_option
from streamtag.cli.watch import watch
from streamtag.cli.worker import worker
from streamtag.errors import TransportError
from streamtag.transports.base import describe
from streamtag.version import __version__
from streamtag.vorbis.bits import COMPILED

_DECODER = "compiled" if COMPILED else "interpreted"


class _Group(click.Group):
    """Survives a standard output that is closed or full."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        sys.stdout = sys.stdout or open(os.devnull, "w")  # noqa: SIM115  It was closed: `>&-`.
        try:
            return super().main(*args, **kwargs)
        except OSError as error:  # in click's own output, such as the help
            print_error(TransportError(describe(error)))
            leave(FAILED)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message=f"streamtag %(version)s ({_DECODER} Vorbis decoder)")
@verbose_option
def main() -> None:
    """Follow radio streams and audio files as they arrive."""


for command in (analyze, decode, demo, events, history, monitor, play, probe, record, send, watch, worker):
    main.add_command(verbose_option(command))
