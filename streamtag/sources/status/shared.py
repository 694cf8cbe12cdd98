"""One status document for all the sources of an event loop that want it, and the pace of its requests."""

import copy
import math
import random
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager
from dataclasses import replace

import anyio
from anyio.lowlevel import RunVar

from streamtag.errors import HttpError, LimitError, StreamtagError, TransportError
from streamtag.parsers.http_head import ResponseHead
from streamtag.parsers.status.document import OPENING, NotStatusError, StatusDocument, read_status
from streamtag.sources.retry import is_busy
from streamtag.sources.settings import Settings
from streamtag.sources.sniff import PeekableReader
from streamtag.transports.backoff import Backoff
from streamtag.transports.base import read_all
from streamtag.transports.http.client import HttpOptions, get
from streamtag.transports.http.connection import BrokenConnectionError
from streamtag.transports.http.cookies import CookieJar
from streamtag.transports.http.pool import Pool
from streamtag.transports.http.response import Response
from streamtag.transports.http.url import Url
from streamtag.transports.inflate import GunzipReader
from streamtag.version import __version__

_SHORTEST_POLL = 1.0
_SHORTEST_PRIVATE_POLL = 0.1
_WRONG_GUESS_BACKOFF = Backoff(10, 600)
_SECONDS_REMEMBERED = 60.0  # longer than the monitor waits to restart a station
_PARSED_IN_A_THREAD = 64 * 1024
_SNIFFED_BYTES = 64
_AUDIO_TYPES = (b"audio/", b"video/", b"application/ogg")
_TEXT_TYPES = (b"text/", b"json", b"xml")

_registry: RunVar["_Registry | None"] = RunVar("status_documents", None)


class SharedDocument:
    """The latest response from one address. Whichever source first finds it too old fetches it for all."""

    def __init__(self, url: Url, trusted_url: Url) -> None:
        self.url = url
        self.head: ResponseHead | None = None
        """Of the last response that held the document."""
        self.failures = 0
        """In a row."""
        self.users = 0
        self.pool = Pool()
        self._trusted_url = trusted_url
        self._cookies = CookieJar()
        self._lock = anyio.Lock(fast_acquire=True)
        self._document: StatusDocument | None = None
        self._error: StreamtagError | None = None
        self._asked_at = -math.inf
        self._stretch = 1.0
        """The random factor of the next wait."""
        self._shortest_poll = _SHORTEST_POLL

    @property
    def is_working(self) -> bool:
        return self._document is not None and self._error is None

    async def read(self, settings: Settings) -> StatusDocument:
        """The document, or a copy of the error that the latest request ended in."""
        async with self._lock:
            if anyio.current_time() >= self.due(settings):
                await self._refresh(settings.http)
        if self._error:
            raise copy.copy(self._error)
        assert self._document
        return self._document

    def due(self, settings: Settings) -> float:
        """When a source with these settings wants the next request. A failure never makes that sooner."""
        wait = max(settings.poll * self._stretch, self._shortest_poll)
        if error := self._error:
            # The first wrong guess may be a server that is starting.
            is_wrong_guess = self._document is None and self.failures > 1 and is_absent(error)
            backoff = _WRONG_GUESS_BACKOFF if is_wrong_guess else settings.backoff or Backoff()
            retry_after = error.retry_after if isinstance(error, HttpError) else None
            wait = max(wait, backoff._delay(self.failures - 1, retry_after, abs(1 - self._stretch)))
        return self._asked_at + wait

    async def _refresh(self, options: HttpOptions) -> None:
        is_first = self._document is None
        try:
            await self._fetch(replace(options, cookies=self._cookies))
            self._error, self.failures = None, 0
        except StreamtagError as error:
            self._error = copy.copy(error)  # without the traceback, which holds the body
            self.failures += 1
        self._asked_at = anyio.current_time()
        # Servers that were first asked together drift apart at once.
        self._stretch = random.uniform(0.5, 1) if is_first and self._document else random.uniform(0.9, 1.1)

    async def _fetch(self, options: HttpOptions) -> None:
        headers = {**request_headers(self.url, options), **self._conditions()}
        async with get(
            self.url, options, self._trusted_url, headers, self.pool, same_server=True
        ) as response:
            self._shortest_poll = _SHORTEST_POLL if response.url.from_public else _SHORTEST_PRIVATE_POLL
            if response.head.status == 304:
                await response.read()
                return
            body = await _read_body(response, options)
        if len(body) > _PARSED_IN_A_THREAD:
            self._document = await anyio.to_thread.run_sync(read_status, body)
        else:
            self._document = read_status(body)
        self.head = response.head

    def _conditions(self) -> dict[str, str]:
        if self.head is None:
            return {}
        name, value = "If-None-Match", self.head.get("etag")
        # A date counts whole seconds, so a document may have changed again in the second that it was sent.
        if not value and self.head.get("last-modified") != self.head.get("date"):
            name, value = "If-Modified-Since", self.head.get("last-modified")
        text = (value or b"").decode("latin-1")
        return {name: text} if text and text.isascii() and text.isprintable() else {}


def is_absent(error: StreamtagError) -> bool:
    """Whether the server answered, but has no usable document at that address."""
    return not is_busy(error) if isinstance(error, HttpError) else not isinstance(error, TransportError)


def request_headers(url: Url, options: HttpOptions) -> dict[str, str]:
    """SHOUTcast 1 sends its audio, at any path, to a user agent without "Mozilla" in it."""
    headers = {"Accept-Encoding": "gzip", "Icy-MetaData": "0"}
    own = next((value for name, value in options.headers.items() if name.lower() == "user-agent"), None)
    if own is None or ("Mozilla" not in own and "/7.html" in url.target):
        headers["User-Agent"] = f"Mozilla/5.0 (compatible; {own or f'streamtag/{__version__}'})"
    return headers


async def _read_body(response: Response, options: HttpOptions) -> bytes:
    content_type = (response.head.get("content-type") or b"").lower()
    is_text = any(word in content_type for word in _TEXT_TYPES)
    if content_type.startswith(_AUDIO_TYPES) or (response.from_station and not is_text):
        raise NotStatusError("this is audio, not a status document")
    with anyio.move_on_after(options.idle_timeout):
        body = PeekableReader(GunzipReader(response))
        opening = await body.peek(_SNIFFED_BYTES)
        if opening.strip() and not OPENING.match(opening):
            raise NotStatusError("this is not a status document")
        try:
            return await read_all(body, options.limits.status_bytes)
        except LimitError:
            raise LimitError("the status document is over Limits.status_bytes") from None
    raise BrokenConnectionError(f"timed out: the status document took over {options.idle_timeout:g} s")


class _Registry:
    """The documents in use. One that is not is kept a while, so that restarting a source keeps the pace."""

    def __init__(self) -> None:
        self.documents: dict[Hashable, SharedDocument] = {}
        self.unused: dict[Hashable, float] = {}
        """When each is forgotten, the soonest first."""

    @classmethod
    def current(cls) -> "_Registry":
        if (registry := _registry.get()) is None:
            _registry.set(registry := cls())
        while (key := next(iter(registry.unused), None)) and registry.unused[key] < anyio.current_time():
            del registry.unused[key], registry.documents[key]
        return registry


def _key(url: Url, trusted_url: Url, options: HttpOptions) -> Hashable:
    """Everything that decides what is sent and what is trusted."""
    headers = frozenset((name.lower(), value) for name, value in options.headers.items())
    is_trusted = not headers or url.origin == trusted_url.origin
    trust = options.ca_file, options.insecure, options.allow_private, url.from_public
    return url, url.authorization, headers, is_trusted, trust, options.limits


def is_known_to_work(url: Url, trusted_url: Url, options: HttpOptions) -> bool:
    document = _Registry.current().documents.get(_key(url, trusted_url, options))
    return document is not None and document.is_working


@asynccontextmanager
async def open_document(url: Url, trusted_url: Url, options: HttpOptions) -> AsyncIterator[SharedDocument]:
    """The last user to leave closes the kept connection."""
    registry, key = _Registry.current(), _key(url, trusted_url, options)
    if key not in registry.documents:
        registry.documents[key] = SharedDocument(url, trusted_url)
    document = registry.documents[key]
    registry.unused.pop(key, None)
    document.users += 1
    try:
        yield document
    finally:
        document.users -= 1
        if not document.users:
            registry.unused[key] = anyio.current_time() + _SECONDS_REMEMBERED
            pool, document.pool = document.pool, Pool()
            await pool.close()
