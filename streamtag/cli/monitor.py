"""`streamtag monitor`."""

from functools import partial
from typing import Literal

import click
from click.core import ParameterSource

from streamtag.cli.nats_options import nats_options
from streamtag.cli.options import (
    HttpFlags,
    database_option,
    duration_option,
    http_options,
    needs_extra,
    poll_option,
    titles_option,
    usage_errors,
)
from streamtag.cli.running import leave, run_service
from streamtag.cli.terminal import note
from streamtag.tags.text import check_encoding
from streamtag.transports.nats.options import NatsOptions

DEFAULT_ADDRESS = "127.0.0.1:8400"


@click.command()
@click.argument("station_list", metavar="LIST")
@database_option(help="The history; made if missing.")
@click.option(
    "--listen",
    default=DEFAULT_ADDRESS,
    show_default=True,
    metavar="HOST:PORT",
    help="Where the page and the API are.",
)
@click.option(
    "--token", envvar="STREAMTAG_TOKEN", show_envvar=True, help="What clients must show; needed off loopback."
)
@click.option(
    "--allow-host", "hosts", multiple=True, metavar="NAME", help="Another name that the server is reached by."
)
@click.option(
    "--webhook",
    "webhook_urls",
    multiple=True,
    metavar="URL",
    help="Post plays and outages here; repeatable.",
)
@click.option(
    "--webhook-secret",
    envvar="STREAMTAG_WEBHOOK_SECRET",
    show_envvar=True,
    help="What webhooks are signed with.",
)
@click.option("--list-encoding", metavar="E", help="The charset of LIST; by default it is worked out.")
@titles_option(help="Where titles come from, for the stations that LIST does not say it of.")
@poll_option
@nats_options(help="Have the stations watched by workers, through these servers.")
@duration_option
@http_options
def monitor(
    station_list: str,
    database: str,
    listen: str,
    token: str | None,
    hosts: tuple[str, ...],
    webhook_urls: tuple[str, ...],
    webhook_secret: str | None,
    list_encoding: str | None,
    titles: Literal["stream", "status"],
    poll: float,
    nats: NatsOptions | None,
    duration: float | None,
    flags: HttpFlags,
) -> None:
    """Watch many stations, keep their history, and serve a live page.

    LIST is CSV (name,url), JSON, M3U, PLS or plain URLs. Changes to it apply at once.
    """
    with needs_extra("monitor"):
        from streamtag.monitor.lists.file_watcher import ListFile
        from streamtag.monitor.service import run_monitor
        from streamtag.monitor.watching.in_process import watching_in_process
        from streamtag.monitor.web.server import Listener
        from streamtag.monitor.webhooks.dispatcher import Webhook

    if webhook_urls and not webhook_secret:
        raise click.UsageError("webhooks are signed: give --webhook-secret, or set STREAMTAG_WEBHOOK_SECRET")
    with usage_errors():
        check_encoding(list_encoding)
        options = flags.checked_arguments(poll=poll)
        webhooks = [Webhook(url, webhook_secret or "", flags.ca_file) for url in dict.fromkeys(webhook_urls)]
        host, port = split_address(listen)

    watching = partial(watching_in_process, source_options=options)
    if nats:
        with needs_extra("nats"):
            from streamtag.monitor.cluster.coordinator.service import watching_on_workers
        watching = partial(watching_on_workers, nats=nats)
        _note_flags_for_workers()

    async def work() -> None:
        with usage_errors():
            listener = Listener.open(host, port, hosts, token)
        with listener.socket:
            await run_monitor(
                ListFile(station_list, list_encoding, note, titles),
                database,
                listener,
                watching,
                webhooks,
                note,
            )

    leave(run_service(work, duration))


def _note_flags_for_workers() -> None:
    context = click.get_current_context()
    for option in context.command.params:
        is_for_stations = option.name in ("encoding", "idle_timeout", "headers", "allow_private", "poll")
        if is_for_stations and context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE:
            note(f"{option.opts[0]} does nothing here: give it to the workers, which open the stations")


def split_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and int(port) <= 65535):
        raise ValueError("--listen needs the form HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)
