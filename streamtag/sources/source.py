"""`source`: from whatever names some audio to a pipeline of its events."""

import os
from collections.abc import AsyncIterable, Iterable, Mapping
from contextlib import AsyncExitStack, aclosing
from typing import Literal

from streamtag.errors import StreamtagError, check_type
from streamtag.events import Event
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.format import Format, checked_formats
from streamtag.parsers.raw import raw_format
from streamtag.pipeline import BatchGenerator, Pipeline, SourceInfo
from streamtag.sources.local import read_local
from streamtag.sources.reconnect import follow
from streamtag.sources.session import Session
from streamtag.sources.settings import RtpOptions, Settings
from streamtag.sources.sniff import PeekableReader
from streamtag.transports.backoff import Backoff
from streamtag.transports.files.read import open_standard_input
from streamtag.transports.http.client import HttpOptions
from streamtag.transports.http.url import basic_authorization, redact
from streamtag.transports.iterable import open_iterable
from streamtag.transports.limiter import ConnectionLimiter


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
    allow_private: bool = False,
    limiter: ConnectionLimiter | None = None,
    icy_metaint: int | None = None,
    rendition: Literal["lowest", "highest"] | int = "lowest",
    sdp: str | os.PathLike[str] | None = None,
    dialect: Literal["rfc5215", "draft-02"] | None = None,
    latency: float = 0.5,
    codebook_hosts: Iterable[str] = (),
    codebook_cache: str | os.PathLike[str] | None = None,
    limits: Limits = DEFAULT_LIMITS,
    formats: Iterable[Format] = (),
    raw: tuple[str, int, int] | None = None,
    ffmpeg_demuxers: bool = True,
) -> Pipeline[Event]:
    """The events of a stream, a file or a playlist.

    Args:
        target: A path, `-` for standard input, an http(s) URL, `rtp://HOST:PORT`, or an async iterable
            of bytes. A file may also be a playlist, an SDP or a packet capture.
        packets: Emit `Packet` events. Turn this off when only titles are wanted: it is far cheaper.
        encoding: The charset of titles that declare none; by default it is worked out for each.
        name: The `source` of every event; by default the target, without credentials.
        reconnect: Whether, or how, to connect again when a live stream ends.
        idle_timeout: Seconds without data after which a connection counts as dead.
        auth: A user and password for basic authentication. They can also stand in the URL.
        headers: More request headers. Like `auth`, they go only to the target's own origin.
        ca_file: Trust the certificates in this PEM file instead of the system's.
        allow_private: Let a public server lead to a private address, by redirect, playlist or HLS.
        limiter: Staggers this source's connections with those of the others that share it.
        icy_metaint: For a file or iterable that holds the body of an ICY stream, its `icy-metaint`.
        rendition: Of an HLS master playlist; a number is the most bits a second to take.
        sdp: For `rtp://` or a capture, the sender's SDP file.
        dialect: The RTP payload format; by default it is worked out.
        latency: Seconds to wait for an RTP datagram that is out of order.
        codebook_hosts: Hosts, beside that of the SDP's `u=`, from which a sender may have codebooks fetched.
        codebook_cache: The folder for the RTP draft's codebooks; by default `~/.cache/streamtag/codebooks`.
        limits: Bounds on what the input may ask for.
        formats: Formats of your own, tried before the built-in ones.
        raw: For samples with no container: their format, rate and channels, as in `("s16le", 16000, 1)`.
        ffmpeg_demuxers: Read AVI, FLV, AC-3 and other formats with FFmpeg's demuxers, if PyAV is installed.
    """
    check_type(
        "a source", target, str | os.PathLike | AsyncIterable, "a path, a URL or an async iterable of bytes"
    )
    check_type("reconnect", reconnect, bool | Backoff, "True, False or a Backoff")
    hosts = (codebook_hosts,) if isinstance(codebook_hosts, str) else tuple(codebook_hosts)
    settings = Settings(
        name_of(target) if name is None else name,
        packets,
        encoding,
        icy_metaint,
        limits,
        reconnect if isinstance(reconnect, Backoff) else Backoff() if reconnect else None,
        http_options(auth, headers, ca_file, idle_timeout, limits, allow_private, limiter),
        RtpOptions(_path(sdp), dialect, latency, hosts, _path(codebook_cache)),
        rendition,
        checked_formats(formats) if raw is None else (raw_format(raw),),
        bool(ffmpeg_demuxers),
    )
    return Pipeline(
        lambda: aclosing(_batches(target, Session(settings))), [SourceInfo(settings.name, packets)]
    )


async def _batches(
    target: str | os.PathLike[str] | AsyncIterable[bytes], session: Session
) -> BatchGenerator[Event]:
    try:
        async with AsyncExitStack() as stack:
            if isinstance(target, AsyncIterable) or target == "-":
                opening = (
                    open_iterable(target) if isinstance(target, AsyncIterable) else open_standard_input()
                )
                batches = read_local(session, PeekableReader(await stack.enter_async_context(opening)))
            elif isinstance(target, str) and target.lower().startswith("rtp://"):
                from streamtag.sources.rtp.live import receive_url

                batches = await receive_url(session, target)
            else:
                batches = follow(target, session)
            async for batch in await stack.enter_async_context(aclosing(batches)):
                yield batch
    except StreamtagError as error:
        error.source = session.settings.name
        raise


def http_options(
    auth: tuple[str, str] | None,
    headers: Mapping[str, str] | None,
    ca_file: str | os.PathLike[str] | None,
    idle_timeout: float,
    limits: Limits,
    allow_private: bool,
    limiter: ConnectionLimiter | None = None,
) -> HttpOptions:
    return HttpOptions(
        {**_auth_header(auth), **(headers or {})},
        _path(ca_file),
        idle_timeout,
        limits,
        allow_private,
        limiter,
    )


def _path(path: str | os.PathLike[str] | None) -> str | None:
    return None if path is None else os.fspath(path)


def _auth_header(auth: tuple[str, str] | None) -> dict[str, str]:
    match auth:
        case None:
            return {}
        case (str(user), str(password)):
            return {"Authorization": basic_authorization(user.encode(), password.encode())}
    raise TypeError("auth must be a pair of strings: a user and a password")


def name_of(target: str | os.PathLike[str] | AsyncIterable[bytes]) -> str:
    if isinstance(target, AsyncIterable):
        return f"<{getattr(target, '__name__', type(target).__name__)}>"
    address = os.fspath(target)
    return address if os.path.lexists(address) else redact(address)
