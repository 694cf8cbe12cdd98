"""`source`: from whatever names some audio to a pipeline of its events."""

import os
from collections.abc import AsyncIterable, Mapping
from contextlib import aclosing

from streamtag.errors import StreamtagError
from streamtag.events import Event
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.pipeline import BatchGenerator, Pipeline
from streamtag.sources.follow import follow
from streamtag.sources.session import Session, Settings
from streamtag.transports.backoff import Backoff
from streamtag.transports.file import open_standard_input
from streamtag.transports.http.client import HttpOptions
from streamtag.transports.http.url import basic_authorization, redact
from streamtag.transports.iterable import open_iterable


def source(
    target: str | os.PathLike[str] | AsyncIterable[bytes],
    *,
    packets: bool = True,
    encoding: str | None = None,
    name: str | None = None,
    reconnect: bool | Backoff = True,
    idle_timeout: float = 30.0,
    auth: tuple[str, str] | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    icy_metaint: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Pipeline[Event]:
    """The events of a stream, a file or a playlist.

    Args:
        target: A path, `-` for standard input, an http(s) URL, or an async iterable of bytes.
        packets: Emit `Packet` events. Turn this off when only titles are wanted: it is far cheaper.
        encoding: The charset of titles that declare none; by default it is worked out for each.
        name: The `source` of every event; by default the target, without credentials.
        reconnect: Whether, or how, to connect again when a live stream ends.
        idle_timeout: Seconds without data after which a connection counts as dead.
        auth: A user and password for basic authentication. They can also stand in the URL.
        headers: More request headers. Like `auth`, they go only to the target's own origin.
        ca_file: Trust the certificates in this PEM file instead of the system's.
        icy_metaint: For a file or iterable that holds the body of an ICY stream, its `icy-metaint`.
        limits: Bounds on what the input may ask for.
    """
    if not isinstance(target, str | os.PathLike | AsyncIterable):
        raise TypeError(
            f"a source is a path, a URL or an async iterable of bytes, not {type(target).__name__}"
        )
    trusted = None if ca_file is None else os.fspath(ca_file)
    http = HttpOptions({**_auth_header(auth), **(headers or {})}, trusted, idle_timeout, limits)
    backoff = reconnect if isinstance(reconnect, Backoff) else Backoff() if reconnect else None
    settings = Settings(_name_of(target) if name is None else name, packets, encoding, icy_metaint, limits)

    async def batches() -> BatchGenerator[Event]:
        session = Session(settings)
        try:
            if isinstance(target, AsyncIterable) or target == "-":
                opening = (
                    open_iterable(target) if isinstance(target, AsyncIterable) else open_standard_input()
                )
                async with opening as reader, aclosing(session.parse(reader)) as parsed:
                    async for batch in parsed:
                        yield batch
            else:
                async with aclosing(follow(target, session, http, backoff)) as followed:
                    async for batch in followed:
                        yield batch
        except StreamtagError as error:
            error.source = settings.name
            raise

    return Pipeline(lambda: aclosing(batches()))


def _auth_header(auth: tuple[str, str] | None) -> dict[str, str]:
    match auth:
        case None:
            return {}
        case (str(user), str(password)):
            return {"Authorization": basic_authorization(user.encode(), password.encode())}
    raise TypeError("auth must be a pair of strings: a user and a password")


def _name_of(target: str | os.PathLike[str] | AsyncIterable[bytes]) -> str:
    if isinstance(target, AsyncIterable):
        return f"<{getattr(target, '__name__', type(target).__name__)}>"
    address = os.fspath(target)
    return address if os.path.lexists(address) else redact(address)
