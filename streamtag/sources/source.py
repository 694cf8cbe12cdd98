"""`source`: from whatever names some audio to a pipeline of its events."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast

from streamtag.errors import StreamtagError, check_type
from streamtag.events import Event
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.format import Format, checked_formats
from streamtag.parsers.raw import raw_format
from streamtag.pipeline import BatchGenerator, Pipeline, SourceInfo
from streamtag.sources.factory import attempt_factory
from streamtag.sources.local import read_unnamed
from streamtag.sources.reconnect import follow, run_attempts
from streamtag.sources.session import Session
from streamtag.sources.settings import DEFAULT_POLL, RtpOptions, Settings
from streamtag.sources.sniff import PeekableReader
from streamtag.sources.targets import Target as Target
from streamtag.sources.targets import check_target, is_address, is_factory, is_file, name_of, open_object
from streamtag.sources.tee import TeeError
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.client import HttpOptions
from streamtag.transports.http.url import basic_authorization
from streamtag.transports.limiter import ConnectionLimiter
from streamtag.transports.rtp.endpoint import Endpoint
from streamtag.transports.rtp.rtsp_url import is_rtsp


class _DefaultSeconds(float):
    """A default that can be told from the same number given by the user."""


class _DefaultTrue(int):
    """A default that can be told from a `True` given by the user."""

    def __repr__(self) -> str:
        return "True"


DEFAULT_IDLE_TIMEOUT: float = _DefaultSeconds(30.0)
_DEFAULT_RECONNECT = cast(bool, _DefaultTrue(1))


def source(
    target: Target,
    *,
    packets: bool = True,
    encoding: str | None = None,
    name: str | None = None,
    reconnect: bool | Backoff = _DEFAULT_RECONNECT,
    idle_timeout: float = DEFAULT_IDLE_TIMEOUT,
    auth: tuple[str, str] | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    allow_private: bool = False,
    limiter: ConnectionLimiter | None = None,
    icy_metaint: int | None = None,
    rendition: Literal["lowest", "highest"] | int = "lowest",
    sdp: str | os.PathLike[str] | None = None,
    flow: int | str | None = None,
    dialect: Literal["rfc5215", "draft-02"] | None = None,
    latency: float = 0.5,
    codebook_hosts: Iterable[str] = (),
    codebook_cache: str | os.PathLike[str] | None = None,
    limits: Limits = DEFAULT_LIMITS,
    formats: Iterable[Format] = (),
    raw: tuple[str, int, int] | None = None,
    ffmpeg_demuxers: bool = True,
    follow_playlists: bool = True,
    tee: Callable[[bytes], object] | None = None,
    titles: Literal["stream", "status"] = "stream",
    poll: float = DEFAULT_POLL,
    stats: bool = False,
) -> Pipeline[Event]:
    """The events of a stream, a file or a playlist.

    Args:
        target: A path, `-` for standard input, an http(s) or rtsp(s) URL, or `rtp://HOST:PORT`; a path may
            name a playlist, an SDP or a packet capture. Or bytes, a binary file, an object with an async
            `read`, an async iterable of bytes, or a function that returns a new one of these at each call.
        packets: Emit `Packet` events. Turn this off when only titles are wanted: it is far cheaper.
        encoding: The charset of titles that declare none; by default it is worked out.
        name: The `source` of every event; by default the target, without credentials.
        reconnect: Whether, or how, to connect again when a live stream ends. If you give this with a
            function, it is called again even after its stream ends cleanly.
        idle_timeout: Seconds without data after which a connection counts as dead. An iterable or a file
            object has no timeout unless you give this.
        auth: A user and password for basic authentication, or RTSP's digest. They can also stand in the URL.
        headers: More request headers. Like `auth`, they go only to the target's own origin.
        ca_file: Trust the certificates in this PEM file instead of the system's.
        insecure: Accept any certificate from this source's servers, even an expired or forged one.
        allow_private: Let a public server lead to a private address, by redirect, playlist or HLS.
        limiter: Staggers this source's connections with those of the others that share it.
        icy_metaint: For a file or iterable that holds the body of an ICY stream, its `icy-metaint`.
        rendition: Of an HLS master playlist; a number is the most bits a second to take.
        sdp: For `rtp://` or a capture, the sender's SDP file.
        flow: In a capture, the `PORT` or `HOST:PORT` to which the wanted RTP goes.
        dialect: The RTP payload format; by default it is worked out.
        latency: Seconds to wait for an RTP datagram that is out of order.
        codebook_hosts: Hosts, beside that of the SDP's `u=`, from which a sender may have codebooks fetched.
        codebook_cache: The folder for the RTP draft's codebooks; by default `~/.cache/streamtag/codebooks`.
        limits: Bounds on what the input may ask for.
        formats: Formats of your own, tried before the built-in ones.
        raw: For samples with no container: their format, rate and channels, as in `("s16le", 16000, 1)`.
        ffmpeg_demuxers: Read AVI, FLV, AC-3 and other formats with FFmpeg's demuxers, if PyAV is installed.
        follow_playlists: If false, a playlist, an SDP or a capture is a `FormatError`. Turn this off for
            files that others wrote.
        tee: A plain or async function that gets each chunk of the original bytes, once and in order.
        titles: With `status`, read titles from the server's status document, and open no audio.
        poll: Seconds between requests for the status document.
        stats: For RTP, emit `RtpStatistics` every two seconds, and when a sender ends.
    """
    check_target(target)
    check_type("reconnect", reconnect, bool | Backoff | _DefaultTrue, "True, False or a Backoff")
    if tee is not None and not callable(tee):
        raise TypeError(f"tee must be a function, such as a file's write, not {type(tee).__name__}")
    if tee is not None and is_rtp(target):
        raise ValueError("tee needs a stream of bytes, and RTP is datagrams")
    if titles == "status" and (not is_address(target) or target == "-" or is_rtp(target)):
        raise ValueError("titles from a status document need an http(s) URL, or a playlist of them")
    if titles == "status" and tee is not None:
        raise ValueError('tee needs the audio, but the source has titles="status"')
    may_be_upload = is_file(target) or is_factory(target)
    if may_be_upload and isinstance(limits, Limits) and sdp is None and codebook_cache is None:
        limits = replace(limits, cached_codebooks=0)  # an uploaded capture must not write to the cache
    hosts = (codebook_hosts,) if isinstance(codebook_hosts, str) else tuple(codebook_hosts)
    settings = Settings(
        name_of(target) if name is None else name,
        packets,
        encoding,
        icy_metaint,
        limits,
        reconnect if isinstance(reconnect, Backoff) else Backoff() if reconnect else None,
        http_options(auth, headers, ca_file, idle_timeout, limits, allow_private, limiter, insecure),
        RtpOptions(
            _path(sdp),
            dialect,
            latency,
            hosts,
            _path(codebook_cache),
            flow=None if flow is None else Endpoint.of_flow(flow),
            stats=bool(stats),
        ),
        rendition,
        checked_formats(formats) if raw is None else (raw_format(raw),),
        bool(ffmpeg_demuxers),
        bool(follow_playlists),
        tee,
        object_timeout=None if idle_timeout is DEFAULT_IDLE_TIMEOUT else idle_timeout,
        is_live=bool(reconnect) and reconnect is not _DEFAULT_RECONNECT,
        titles=titles,
        poll=poll,
    )
    return _Source(target, settings)


class _Source(Pipeline[Event]):
    """Keeps its settings for `settings_for`."""

    def __init__(self, target: Target, settings: Settings) -> None:
        self._settings = settings
        info = SourceInfo(settings.name, settings.packets)
        if settings.titles == "status":
            info = SourceInfo(settings.name, False, 'titles="status"')
        super().__init__(lambda: aclosing(_batches(target, Session(settings))), [info])


def settings_for(target: Target, **arguments: Any) -> Settings:
    """The arguments of `source`, checked."""
    return cast(_Source, source(target, **arguments))._settings


def source_in(session: Session, target: Target) -> Pipeline[Event]:
    """A source to be opened once, whose `Session` the caller can look at afterwards."""
    settings = session.settings
    return Pipeline(
        lambda: aclosing(_batches(target, session)), [SourceInfo(settings.name, settings.packets)]
    )


async def _batches(target: Target, session: Session) -> BatchGenerator[Event]:
    tee = session.tee
    try:
        async with AsyncExitStack() as stack:
            async for batch in await stack.enter_async_context(aclosing(await _open(target, session, stack))):
                if tee and tee.error:  # the parser took it for the end, and would report a cut
                    break
                yield batch
    except (StreamtagError, TeeError) as error:
        if isinstance(error, StreamtagError) and not (tee and tee.error):
            error.source = session.settings.name
            raise
    if tee and tee.error:
        raise tee.error


async def _open(target: Target, session: Session, stack: AsyncExitStack) -> BatchGenerator[Event]:
    if is_rtsp(target):
        from streamtag.sources.rtp.rtsp import receive_rtsp

        return receive_rtsp(session, str(target))
    if is_rtp(target):
        from streamtag.sources.rtp.live import receive_url

        return await receive_url(session, str(target))
    if is_address(target) and session.settings.titles == "status":
        from streamtag.sources.status.follow import StatusFollower

        return StatusFollower(target, session.settings).run()
    if is_address(target) and target != "-":
        return follow(target, session, stack)
    if is_factory(target):
        return run_attempts(partial(attempt_factory, target, session), session)
    reader = await stack.enter_async_context(open_object(target, session.settings.object_timeout))
    return read_unnamed(session, PeekableReader(reader, session.tee))


def is_rtp(target: Target) -> bool:
    return isinstance(target, str) and target.lower().startswith(("rtp://", "rtsp://", "rtsps://"))


def http_options(
    auth: tuple[str, str] | None,
    headers: Mapping[str, str] | None,
    ca_file: str | os.PathLike[str] | None,
    idle_timeout: float,
    limits: Limits,
    allow_private: bool,
    limiter: ConnectionLimiter | None = None,
    insecure: bool = False,
) -> HttpOptions:
    return HttpOptions(
        {**_auth_header(auth), **(headers or {})},
        _path(ca_file),
        idle_timeout,
        limits,
        allow_private,
        limiter,
        insecure,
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
