"""`streamtag worker`."""

import os
import socket
from functools import partial

import click

from streamtag.cli.nats_options import nats_options
from streamtag.cli.options import (
    HttpFlags,
    duration_option,
    http_options,
    needs_extra,
    poll_option,
    usage_errors,
)
from streamtag.cli.running import leave, run_service
from streamtag.cli.terminal import note
from streamtag.transports.nats.options import NatsOptions

_MAX_NAME_LENGTH = 100


@click.command()
@click.option(
    "--capacity",
    type=click.IntRange(min=1),
    default=1000,
    show_default=True,
    metavar="N",
    help="Watch at most N stations.",
)
@click.option("--name", help="Unique among the workers; by default the host's name and the process id.")
@click.option(
    "--buffer",
    type=click.IntRange(min=1),
    default=100_000,
    show_default=True,
    metavar="N",
    help="Keep at most N events while NATS is away.",
)
@nats_options(
    required=True, envvar="NATS_URL", show_envvar=True, help="The servers, with commas between them."
)
@poll_option
@duration_option
@http_options
def worker(
    capacity: int,
    name: str | None,
    buffer: int,
    nats: NatsOptions,
    poll: float,
    duration: float | None,
    flags: HttpFlags,
) -> None:
    """Watch a share of the stations of `monitor --nats`."""
    with needs_extra("nats"):
        from streamtag.monitor.cluster.protocol import MAX_CAPACITY
        from streamtag.monitor.cluster.worker.service import run_worker

    name = (name or f"{socket.gethostname()}-{os.getpid()}").strip()
    if not (name.isprintable() and 0 < len(name) <= _MAX_NAME_LENGTH):
        raise click.UsageError(f"--name must be 1 to {_MAX_NAME_LENGTH} printable characters")
    if capacity > MAX_CAPACITY:
        raise click.UsageError(f"--capacity can be {MAX_CAPACITY} at most: start more workers")
    with usage_errors():
        options = flags.checked_arguments(poll=poll)
    leave(run_service(partial(run_worker, nats, name, capacity, buffer, options, note), duration))
