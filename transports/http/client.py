"""One plain GET, through its redirects; and a POST, for webhooks."""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace

import anyio
import h11

from streamtag.errors import FormatError, HttpError, LimitError, TransportError, check_type
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.http_head import ResponseHead
from streamtag.transports.http import guard
from streamtag.transports.http.connection import Connection
from streamtag.transports.http.cookies import CookieJar
from streamtag.transports.http.dates import retry_after
from streamtag.transports.http.pool import Pool
from streamtag.transports.http.proxy import proxy_for
from streamtag.transports.http.response import Response
from streamtag.transports.http.url import Url, loggable
from streamtag.transports.limiter import ConnectionLimiter
from streamtag.transports.resolver import resolve
from streamtag.version import __version__

_log = logging.getLogger(__name__)

_SECONDS_TO_RESOLVE = 2.0
_REDIRECTS = (301, 302, 303, 307, 308)
_DEFAULT_HEADERS = {
    "User-Agent": f"streamtag/{__version__}",  # with "Mozilla" in it, SHOUTcast sends its status page
    "Accept": "*/*",
    "Accept-Encoding": "identity",
    "Icy-MetaData": "1",
    "Connection": "close",
}
# Any other header of the user's may be a key, so it goes only where it was meant for.
_NON_SECRET_HEADERS = ("user-agent", "accept", "accept-language", "icy-metadata", "origin", "referer")
_LOGGED_HEADERS = ("content-type", "content-length", "content-range", "icy-metaint")


@dataclass(frozen=True, slots=True)
class HttpOptions:
    """The user's settings that apply to every request."""

    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    ca_file: str | None = None
    idle_timeout: float = 30.0
    limits: Limits = DEFAULT_LIMITS
    allow_private: bool = False
    limiter: ConnectionLimiter | None = None
    insecure: bool = False
    cookies: CookieJar | None = field(default=None, repr=False, compare=False)
    """Each opened source has its own, in `Session.http`."""

    def __post_init__(self) -> None:
        check_type("limiter", self.limiter, ConnectionLimiter | None, "a ConnectionLimiter")
        check_type("insecure", self.insecure, bool, "True or False")  # the text "false" would turn it on
        check_type("idle_timeout", self.idle_timeout, int | float, "a number of seconds")
        if not self.idle_timeout > 0:
            raise ValueError("idle_timeout must be more than 0")
        for name, value in self.headers.items():
            if not (isinstance(name, str) and isinstance(value, str)):
                raise TypeError(f"the header {name!r} needs strings for its name and its value")
            try:
                h11.Request(method="GET", target="/", headers=[_encoded(name, value)], http_version="1.0")
            except (h11.LocalProtocolError, UnicodeError):  # its text would quote the value
                raise ValueError(
                    f"the header {name!r} cannot be sent: check its name and its value"
                ) from None


@asynccontextmanager
async def get(
    url: Url,
    options: HttpOptions,
    trusted_url: Url | None = None,
    extra: Mapping[str, str] | None = None,
    pool: Pool | None = None,
    *,
    same_server: bool = False,
) -> AsyncIterator[Response]:
    """Yield a successful response, after any redirects.

    The user's headers go only to the origin of `trusted_url`, which is `url` by default. With `same_server`,
    a redirect may lead only within the origin, or to HTTPS on its host. A conditional request may get a 304.
    """
    trusted_url = trusted_url or url
    own_origins = url.origin, ("https", url.host, 443)
    is_conditional = not {"If-None-Match", "If-Modified-Since"}.isdisjoint(extra or ())
    if pool:
        extra = {"Connection": "keep-alive", **(extra or {})}
    for _ in range(options.limits.redirects + 1):
        async with _request(
            url, options, allowed_headers(options, url.origin == trusted_url.origin, extra), pool
        ) as response:
            head = response.head
            location = head.get("location")
            if head.status not in _REDIRECTS or not location:
                if not (is_conditional and head.status == 304):
                    _check(head)
                yield response
                return
        try:
            url = response.url.join(location.decode("utf-8", "surrogateescape"))
        except TransportError as error:
            raise TransportError(f"a redirect cannot be followed: {error}") from None
        if same_server and url.origin not in own_origins:
            raise HttpError(f"a redirect to another server, {url.endpoint}, is not followed", head.status)
        _log.log(_log_level(pool), "redirected to %s", loggable(url))
    raise LimitError(f"more than {options.limits.redirects} redirects")


async def post(url: Url, body: bytes, headers: Mapping[str, str], options: HttpOptions, pool: Pool) -> None:
    """Raises unless the server accepts it. Redirects are not followed."""
    sent = {"Connection": "keep-alive", "Content-Length": str(len(body)), "Icy-MetaData": "0", **headers}
    async with _request(url, options, sent, pool, body) as response:
        if response.head.status // 100 != 2:
            _check(response.head)
        with suppress(TransportError), anyio.move_on_after(0.2):  # so that the connection can be kept
            await response.read()


@asynccontextmanager
async def _request(
    url: Url, options: HttpOptions, custom: Mapping[str, str], pool: Pool | None, body: bytes | None = None
) -> AsyncIterator[Response]:
    proxy = proxy_for(url)
    request = _request_event(
        "GET" if body is None else "POST",
        url,
        proxy if url.scheme == "http" else None,
        custom,
        options.cookies,
    )
    is_guarded = url.from_public and not options.allow_private
    level = _log_level(pool)
    connection, response = pool and pool.take(url), None
    try:
        if connection:
            if connection.is_public or not is_guarded:
                # The server may have closed it since.
                with suppress(TransportError, FormatError), anyio.move_on_after(options.idle_timeout):
                    response = await _exchange(url, request, body, connection, options)
            if response is None:
                await connection.close()
        if response is None:
            async with options.limiter._attempt(url.host) if options.limiter else nullcontext():
                route = f" through the proxy {proxy.endpoint}" if proxy else ""
                _log.log(level, "connecting to %s%s", url.endpoint, route)
                with anyio.move_on_after(options.idle_timeout):
                    connection = await _connect(url, proxy, is_guarded, options)
                    await _secure(connection, url, proxy, options, is_source=body is None)
                    response = await _exchange(url, request, body, connection, options)
        if response is None:
            raise TransportError(f"timed out: no answer from {url.endpoint} in {options.idle_timeout:g} s")
        if _log.isEnabledFor(level):
            # The path of a webhook is often its secret.
            shown = f"GET {loggable(url)}" if body is None else f"POST to {url.endpoint}"
            _log.log(level, "%s: %s", shown, loggable(_summary(response.head)))
        if options.cookies:
            options.cookies.store(url, response.head)
        yield response
        if pool and connection and response.leaves_connection_usable:
            kept, connection = connection, None
            await pool.keep(url, kept)
    finally:
        if connection:
            await connection.close()
            _log.log(level, "closed the connection to %s", url.endpoint)


def _log_level(pool: Pool | None) -> int:
    """Requests that use a pool, for HLS and webhooks, repeat every few seconds."""
    return logging.DEBUG if pool else logging.INFO


async def _connect(url: Url, proxy: Url | None, is_guarded: bool, options: HttpOptions) -> Connection:
    if proxy is None:
        return await Connection.to(url, options.idle_timeout, is_guarded=is_guarded)
    # The proxy chooses the address, so all that can be checked is what the name means here.
    addresses = []
    with suppress(OSError, UnicodeError), anyio.move_on_after(_SECONDS_TO_RESOLVE):
        addresses = [] if options.allow_private else await resolve(url.host)
    for address in addresses if is_guarded else ():
        guard.only_public(url.host, [address])
    connection = await Connection.to(proxy, options.idle_timeout, role="the proxy ")
    connection.is_public = not addresses or any(map(guard.is_public, addresses))
    return connection


async def _exchange(
    url: Url, request: h11.Request, body: bytes | None, connection: Connection, options: HttpOptions
) -> Response:
    framing = h11.Connection(h11.CLIENT)
    await connection.send(framing.send(request) + (body or b""))
    while (head := await connection.read_head(options.limits.http_head_bytes)).status < 200:
        pass
    return Response(
        replace(url, from_public=url.from_public or connection.is_public), head, connection, framing
    )


async def _secure(
    connection: Connection, url: Url, proxy: Url | None, options: HttpOptions, *, is_source: bool
) -> None:
    """`insecure` is for the servers of a source. A proxy and a webhook are always verified."""
    if proxy and proxy.scheme == "https":
        await connection.start_tls(proxy.host, options.ca_file)
    if url.scheme == "https":
        if proxy:
            await connection.tunnel(url, proxy.authorization, options.limits.http_head_bytes)
        advice = "; to accept it anyway, see --insecure" if is_source else ""
        await connection.start_tls(url.host, options.ca_file, insecure=options.insecure, advice=advice)


def allowed_headers(
    options: HttpOptions, is_trusted: bool, extra: Mapping[str, str] | None = None
) -> dict[str, str]:
    allowed = {
        name: value
        for name, value in options.headers.items()
        if is_trusted or name.lower() in _NON_SECRET_HEADERS
    }
    return {**allowed, **(extra or {})}


def _request_event(
    method: str, url: Url, proxy: Url | None, custom: Mapping[str, str], cookies: CookieJar | None
) -> h11.Request:
    headers = {"Host": url.authority, **_DEFAULT_HEADERS}
    if url.authorization:
        headers["Authorization"] = url.authorization
    if proxy and proxy.authorization:
        headers["Proxy-Authorization"] = proxy.authorization
    merged = {name.lower(): _encoded(name, value) for name, value in (*headers.items(), *custom.items())}
    name, own = merged.get("cookie", (b"Cookie", b""))
    if cookies and (joined := cookies.header(url, own)):
        merged["cookie"] = name, joined
    return h11.Request(
        method=method, target=url.absolute if proxy else url.target, headers=list(merged.values())
    )


def _encoded(name: str, value: str) -> tuple[bytes, bytes]:
    return name.encode("ascii"), value.strip().encode()


def _check(head: ResponseHead) -> None:
    if head.status // 100 != 2 or head.status == 204:
        raise HttpError(f"the server answered {_status_line(head)}", head.status, retry_after(head))


def _status_line(head: ResponseHead) -> str:
    return f"{'ICY' if head.icy_status else 'HTTP'} {head.status} {head.reason[:80]}".rstrip()


def _summary(head: ResponseHead) -> str:
    """The status, and those headers that decide how the body is read. Any other may hold a secret."""
    values = ((name, head.get(name)) for name in _LOGGED_HEADERS)
    headers = (f"{name}: {value[:80].decode('latin-1')}" for name, value in values if value)
    return ", ".join((_status_line(head), *headers))
