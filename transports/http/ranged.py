"""Reading parts of a remote file, in few requests."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from streamtag.errors import HttpError, TransportError
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.client import HttpOptions, get
from streamtag.transports.http.response import Response
from streamtag.transports.http.resume import ContentRange, FileChangedError, Resumer, can_resume
from streamtag.transports.http.url import Url

_WINDOW = 64 * 1024
_READ_AHEAD = 32 * 1024
_TAIL = 72 * 1024  # room for the largest Ogg page and the usual tags
_CACHE_BYTES = 512 * 1024
_REFUSES_RANGES = (400, 405, 406, 416, 501)


class RemoteFile:
    """A file read with Range requests. If they are ignored, `size` is None and `response` is the body."""

    def __init__(self, url: Url, options: HttpOptions, stack: AsyncExitStack) -> None:
        self._resumer: Resumer | None = None
        self.size: int | None = None
        self.response: Response
        self._trusted_url = self._url = url
        self._options = options
        self._stack = stack
        self._start = self._at = self._end = 0
        """The range of `response`, and how far it has come."""
        self._sequential_requests = 0
        """How many requests in a row have started where the previous one ended."""
        self._cache: dict[int, bytes] = {}

    async def start(self) -> None:
        try:
            await self._request(0, _WINDOW)
            if self.size is not None or self.response.head.status != 206:
                return
        except HttpError as error:
            if error.status not in _REFUSES_RANGES:
                raise
        await self._stack.aclose()
        self.response = await self._stack.enter_async_context(get(self._trusted_url, self._options))

    def resume_after_breaks(self) -> None:
        """For a caller that reads much of the file. Each range must then be of the same version, too."""
        if self.size is not None and can_resume(self.response):
            url = self._trusted_url
            self._resumer = Resumer(self.response, url, url, self._options, Backoff())

    async def read_at(self, offset: int, needed: int) -> bytes:
        """Some bytes from `offset`; none at the end. `needed` is how many are sure to be wanted."""
        assert self.size is not None
        while offset < self.size:
            for start, data in self._cache.items():
                if start <= offset < start + len(data):
                    return data[offset - start :]
            is_open = self._at <= offset < self._end
            span = (self._at, self._end) if is_open else self._span(offset, needed, self.size)
            try:
                if not is_open:
                    await self._request(*span)
                await self._read_range(offset)
            except TransportError as error:
                if not self._resumer or isinstance(error, FileChangedError) or self.response.is_malformed:
                    raise
                self.response, self._end = await self._resumer.resume(error, *span, self._stack)
                self._url, self._start, self._at = self.response.url, span[0], span[0]
        return b""

    async def _read_range(self, offset: int) -> None:
        if not self._at <= offset < self._end:
            raise TransportError("the server sent another range than the one asked for")
        chunk = await self.response.read()
        if not chunk:
            raise TransportError("the server sent less of a range than it said")
        self._add_to_cache(chunk)

    def _add_to_cache(self, chunk: bytes) -> None:
        """Parsers come back to the start of a range, never to the middle of a long one."""
        if self._cache and (last := next(reversed(self._cache))) >= self._start + _TAIL and last < self._at:
            del self._cache[last]
        self._cache[self._at] = chunk
        self._at += len(chunk)
        while sum(map(len, self._cache.values())) > _CACHE_BYTES:
            del self._cache[next(iter(self._cache))]

    def _span(self, offset: int, needed: int, size: int) -> tuple[int, int]:
        self._sequential_requests = self._sequential_requests + 1 if offset == self._end else 0
        end = min(
            size, offset + max(needed + _READ_AHEAD, _WINDOW << min(max(0, self._sequential_requests - 2), 8))
        )
        if had := [kept for kept in self._cache if offset < kept < end]:  # tags at the end are read backwards
            return max(0, offset - _READ_AHEAD), min(had)
        return min(
            offset, max(0, size - _TAIL)
        ) if end == size and not self._sequential_requests else offset, end

    async def _request(self, start: int, end: int) -> None:
        await self._stack.aclose()
        request = get(self._url, self._options, self._trusted_url, {"Range": f"bytes={start}-{end - 1}"})
        response = self.response = await self._stack.enter_async_context(request)
        self._url = response.url
        if self._resumer:
            self._resumer.check_version(response.head)
        sent = ContentRange.of(response)
        if (
            response.head.status == 206
            and sent
            and sent.end
            and sent.size is not None
            and not response.from_station
        ):
            if self.size not in (None, sent.size):
                raise FileChangedError
            self._at, self._end, self.size = sent.start, sent.end, sent.size
        else:
            self._at, self._end = 0, 0 if response.head.status == 206 else self.size or 0
        self._start = self._at


@asynccontextmanager
async def open_remote(url: Url, options: HttpOptions) -> AsyncIterator[RemoteFile]:
    async with AsyncExitStack() as stack:
        file = RemoteFile(url, options, stack)
        await file.start()
        yield file
