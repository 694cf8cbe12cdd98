"""Resuming a download that breaks, with `Range` and `If-Range`, so that its reader notices nothing."""

import logging
import re
from contextlib import AbstractAsyncContextManager, AsyncExitStack, aclosing, nullcontext
from typing import NamedTuple

import anyio

from streamtag.errors import HttpError, StreamtagError, TransportError
from streamtag.parsers.http_head import ResponseHead
from streamtag.transports.backoff import Backoff
from streamtag.transports.base import ByteReader
from streamtag.transports.http.client import HttpOptions, get
from streamtag.transports.http.connection import BrokenConnectionError
from streamtag.transports.http.response import Response
from streamtag.transports.http.url import Url, loggable

_log = logging.getLogger(__name__)

_CONTENT_RANGE = re.compile(rb"\s*bytes[ =]*([0-9]{1,18})-([0-9]{1,18})/([0-9]{1,18}|\*)", re.IGNORECASE)
_SENDABLE = re.compile(rb"[ -~]+")
_CHANGED_STATUSES = (412, 416)
_TRANSIENT_STATUSES = (408, 429)
_LONGEST_RETRY_AFTER = 300.0


class FileChangedError(TransportError):
    """The server no longer has the file whose start was read."""

    def __init__(self, reason: str = "the file changed while it was being read") -> None:
        super().__init__(reason)


class _UnusableResponseError(TransportError):
    """The response does not continue the download, and asking again would not help."""


class ContentRange(NamedTuple):
    """The bytes of a file that a response holds, and the size of the whole, as far as they are stated."""

    start: int
    end: int | None
    size: int | None

    @classmethod
    def of(cls, response: Response) -> "ContentRange | None":
        """None for a partial response that does not say which part it is."""
        if response.head.status != 206:
            return cls(0, response.length, response.length)
        if not (sent := _CONTENT_RANGE.match(response.head.get("content-range") or b"")):
            return None
        return cls(int(sent[1]), int(sent[2]) + 1, None if sent[3] == b"*" else int(sent[3]))


class Resumer:
    """Asks for the rest of one version of a file, until it comes or too many tries have brought nothing."""

    def __init__(
        self, first: Response, url: Url, trusted_url: Url, options: HttpOptions, backoff: Backoff | None
    ) -> None:
        """`url` led to the response `first`. With no `backoff`, each break gets only one try."""
        self._head = first.head
        self.size = whole.size if (whole := ContentRange.of(first)) else None
        """Of the whole file, once a response has stated it."""
        self._first_url, self._last_url, self._trusted_url = url, first.url, trusted_url
        self._options, self._backoff = options, backoff
        self._offset, self._tries = -1, 0
        """Where the download last broke, and how often it has been tried from there."""

    def check_version(self, head: ResponseHead) -> None:
        """Not every server obeys `If-Range`. Mirrors with one strong ETag may differ in their dates."""
        for name in ("etag", "last-modified"):
            known, found = self._head.get(name), head.get(name)
            if known and found:
                if known.removeprefix(b"W/") != found.removeprefix(b"W/"):
                    raise FileChangedError
                if not known.startswith(b"W/"):
                    return

    async def resume(
        self, cause: TransportError, start: int, end: int | None, stack: AsyncExitStack
    ) -> tuple[Response, int]:
        """A response whose body begins at `start`, and the offset at which it ends. `stack` holds it open."""
        if start != self._offset:
            self._offset, self._tries = start, 0
        error: StreamtagError = cause
        while (delay := self._delay(error)) is not None:
            self._tries += 1
            await stack.aclose()
            _log.info(
                "%s: %s; resuming at byte %d, try %d in %.1f s",
                loggable(self._first_url), loggable(error.reason), start, self._tries, delay,
            )  # fmt: skip
            await anyio.sleep(delay)
            try:
                return await self._try_urls(start, end, stack)
            except FileChangedError:
                raise
            except StreamtagError as failure:
                error = failure
            if not _is_transient(error):
                break
        # Never an `HttpError`: a source that is told "busy" starts again from the first byte.
        reason = f"the download broke at byte {start} and cannot be resumed: {error.reason}"
        raise BrokenConnectionError(reason if self._tries else cause.reason) from error

    def _delay(self, error: StreamtagError) -> float | None:
        """The wait before the next try; None if there is to be none."""
        retry_after = error.retry_after if isinstance(error, HttpError) else None
        if self._tries >= self._options.limits.resume_tries or (retry_after or 0) > _LONGEST_RETRY_AFTER:
            return None
        if not self._tries and not retry_after:
            return 0.0
        return self._backoff._delay(max(0, self._tries - 1), retry_after) if self._backoff else None

    async def _try_urls(self, start: int, end: int | None, stack: AsyncExitStack) -> tuple[Response, int]:
        """Where a redirect led may have expired, and the first URL may be good for only one use."""
        try:
            return await self._request(self._last_url, start, end, stack)
        except StreamtagError as error:
            if self._last_url == self._first_url:
                raise
            _log.info("%s: %s; trying the first URL", loggable(self._last_url), loggable(error.reason))
            await stack.aclose()
            try:
                return await self._request(self._first_url, start, end, stack)
            except HttpError as refusal:
                if _is_transient(refusal):
                    raise
                raise error from None

    async def _request(
        self, url: Url, start: int, end: int | None, stack: AsyncExitStack
    ) -> tuple[Response, int]:
        last = "" if end is None or end == self.size else end - 1
        headers = {"Range": f"bytes={start}-{last}", "If-Range": _validator(self._head)}
        try:
            response = await stack.enter_async_context(get(url, self._options, self._trusted_url, headers))
        except HttpError as error:
            if error.status in _CHANGED_STATUSES:
                raise FileChangedError from error
            raise
        self.check_version(response.head)
        sent = ContentRange.of(response)
        if _is_encoded(response.head) or response.from_station:
            raise _UnusableResponseError("the server sent the rest in another form")
        if sent and sent.size is not None and self.size not in (None, sent.size):
            raise FileChangedError
        if response.head.status != 206:
            if not _validator(response.head):
                raise FileChangedError(
                    "the file changed while it was being read, or the server ignores ranges"
                )
            raise _UnusableResponseError("the server ignores ranges")
        size = self.size if sent is None or sent.size is None else sent.size
        if size is None:  # nothing would show whether this range is the last
            raise _UnusableResponseError("the server does not state the size of the file")
        if not (sent and sent.end and start == sent.start < sent.end <= size):
            raise FileChangedError("the server sent another range than the one asked for")
        if response.length not in (None, sent.end - start):
            raise _UnusableResponseError("the server sent a range whose length is not as stated")
        self._last_url, self.size = response.url, size
        return response, sent.end


class Download:
    """A `ByteReader` of a response's body, which goes on in later responses if the connection breaks."""

    def __init__(self, response: Response, part: ContentRange, resumer: Resumer) -> None:
        self._response, self._resumer = response, resumer
        self._at, self._end = part.start, part.end
        self._response_end = part.end
        self._break: TransportError | None = None
        """Why `_response` can no longer be read."""
        self._stack = AsyncExitStack()
        self._stack.push_async_callback(response.close)

    async def read(self, needed: int = 1) -> bytes:
        while self._at != self._end:
            if self._break:
                resumed = await self._resumer.resume(self._break, self._at, self._end, self._stack)
                self._response, self._response_end = resumed
                self._end, self._break = self._end or self._resumer.size, None
            try:
                return await self._read_response(needed)
            except TransportError as error:
                if self._response.is_malformed:  # the bytes before that cannot be trusted
                    raise
                self._break = error
        return b""

    async def _read_response(self, needed: int) -> bytes:
        if self._response_end is None:
            chunk = await self._response.read(needed)
        else:
            left = min(self._response_end, self._end or self._response_end) - self._at
            chunk = (await self._response.read(min(needed, left)))[:left] if left else b""
            if not chunk:
                raise BrokenConnectionError(f"the connection closed after {self._at} of {self._end} bytes")
        self._at += len(chunk)
        return chunk

    async def aclose(self) -> None:
        self._break = None  # its traceback refers to this object
        await self._stack.aclose()


def can_resume(response: Response) -> bool:
    """Whether the body is part of a file whose offsets, and whose version, a later request can name."""
    head, part = response.head, ContentRange.of(response)
    if response.from_station or _is_encoded(head) or not _validator(head) or part is None:
        return False
    ranges = (head.get("accept-ranges") or b"").lower()
    # A body with no length may be live, whatever its other headers say.
    return b"bytes" in ranges or (part.end is not None and (not ranges or head.status == 206))


def resumable(
    response: Response, url: Url, trusted_url: Url, options: HttpOptions, backoff: Backoff | None
) -> AbstractAsyncContextManager[ByteReader]:
    """The body of `response`, which `url` led to. It is resumed if that is safe."""
    if not (can_resume(response) and (part := ContentRange.of(response))):
        return nullcontext(response)
    return aclosing(Download(response, part, Resumer(response, url, trusted_url, options, backoff)))


def _validator(head: ResponseHead) -> str:
    """What `If-Range` can name this version by; empty if there is nothing."""
    for value in (head.get("etag"), head.get("last-modified")):
        if value and not value.startswith(b"W/") and _SENDABLE.fullmatch(value):
            return value.decode()
    return ""


def _is_encoded(head: ResponseHead) -> bool:
    """A server that compresses as it sends need not give the same bytes twice."""
    return (head.get("content-encoding") or b"identity").lower() != b"identity"


def _is_transient(error: StreamtagError) -> bool:
    if isinstance(error, HttpError):
        return error.status >= 500 or error.status in _TRANSIENT_STATUSES
    return isinstance(error, TransportError) and not isinstance(
        error, _UnusableResponseError | FileChangedError
    )
