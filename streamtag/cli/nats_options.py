"""The flags for reaching NATS. Their environment variables are those of the `nats` command."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial, wraps
from typing import Any

import click

from streamtag.cli.options import Command, usage_errors
from streamtag.transports.nats.options import DEFAULT_PREFIX, NatsOptions

_text = partial(click.option, show_envvar=True)
_file = partial(click.option, show_envvar=True, metavar="FILE")
_OPTIONS = (
    click.option(
        "--nats-prefix",
        default=DEFAULT_PREFIX,
        show_default=True,
        metavar="NAME",
        help="What streams and subjects start with; one for each monitor.",
    ),
    _text("--nats-user", envvar="NATS_USER", metavar="NAME", help="A user, or without a password a token."),
    _text("--nats-password", envvar="NATS_PASSWORD", help="The user's password."),
    _file(
        "--nats-creds", "nats_creds_file", envvar=["NATS_CREDS", "NATS_NKEY"], help="Credentials or a seed."
    ),
    _file("--nats-ca", "nats_ca_file", envvar="NATS_CA", help="Trust these certificates for NATS."),
    _file("--nats-cert", "nats_cert_file", envvar="NATS_CERT", help="The certificate to show to NATS."),
    _file("--nats-key", "nats_key_file", envvar="NATS_KEY", help="That certificate's key."),
)


def nats_options(**url_settings: Any) -> Callable[[Command], Command]:
    """Hands the command `nats`: a `NatsOptions`, or None if there is no URL."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**arguments: Any) -> None:
            given = {field.name: arguments.pop(f"nats_{field.name}") for field in fields(NatsOptions)}
            with usage_errors():
                options = None if given["url"] is None else NatsOptions(**given)
            command(nats=options, **arguments)

        decorated: Command = with_options
        for option in reversed(
            (click.option("--nats", "nats_url", metavar="URL", **url_settings), *_OPTIONS)
        ):
            decorated = option(decorated)
        return decorated

    return decorate
