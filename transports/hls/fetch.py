"""Fetching playlists, segments and keys: over kept-alive connections, or from beside a local playlist."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TypeAlias

from streamtag.errors import LimitError, StreamtagError, TransportError
from streamtag.transports.base import ByteReader, read_all
from streamtag.transports.files.read import open_file
from streamtag.transports.hls.encryption import KEY_SIZE, BadKeyError, DecryptingReader, read_data_uri
from streamtag.transports.hls.playlist import Resource
from streamtag.transports.http.client import HttpOptions, get
from streamtag.transports.http.pool import Pool
from streamtag.transports.http.url import Url, has_scheme
from streamtag.transports.inflate import GunzipReader
from streamtag.transports.playlist import decode_hls

Location: TypeAlias = Url | str

_MOST_KEYS = 16
_LONGEST_KEY_RESPONSE = 64 * 1024


def resolve(base: Location, uri: str) -> Location:
    if isinstance(base, Url):
        return base.join(uri)  # from the network, only to the network
    return Url.parse(uri) if has_scheme(uri) else os.path.join(os.path.dirname(base), uri)


class Fetcher:
    """Opens the playlists and segments of one HLS stream, whether they are URLs or files."""

    def __init__(self, options: HttpOptions, trusted_url: Url | None, pool: Pool) -> None:
        self._options = options
        self._trusted_url = trusted_url
        self._pool = pool
        self._keys: dict[Location, bytes] = {}

    async def playlist(self, location: Location) -> tuple[Location, str]:
        """The playlist's address after redirects, which its entries are relative to, and its text."""
        async with self._open(location, {"Accept-Encoding": "gzip"}) as (final, reader, _):
            try:
                return final, decode_hls(await read_all(reader, self._options.limits.playlist_bytes))
            except LimitError:
                raise LimitError("the HLS playlist is over Limits.playlist_bytes") from None

    @asynccontextmanager
    async def resource(self, base: Location, resource: Resource, skip: int = 0) -> AsyncIterator[ByteReader]:
        """Open a segment, without the first `skip` bytes, which an earlier try received."""
        uri, span, key = resource
        secret = await self._key(base, key.uri) if key else b""
        headers = {"Range": f"bytes={span.start}-{span.stop - 1}"} if span else {}
        async with self._open(resolve(base, uri), headers, is_random=bool(key)) as (_, reader, is_partial):
            start = 0 if span is None or is_partial else span.start
            reader = _RangeReader(reader, start, None if span is None else len(span))
            if key:
                reader = DecryptingReader(reader, secret, key.iv or 0)
            try:
                yield _RangeReader(reader, skip, None) if skip else reader
            except BadKeyError:
                self._keys.clear()  # some servers change the key behind one URL
                raise

    async def _key(self, base: Location, uri: str) -> bytes:
        if uri[:5].lower() == "data:":
            return _checked_key(read_data_uri(uri))
        try:
            if known := self._keys.get(location := resolve(base, uri)):
                return known
            async with self._open(location, {}, is_random=True) as (_, reader, _):
                key = await read_all(reader, _LONGEST_KEY_RESPONSE)
        except LimitError as error:
            raise BadKeyError(f"its key fails: {error.reason}") from None
        except StreamtagError as error:
            error.args = (f"its key fails: {error.reason}",)
            raise
        self._keys[location] = _checked_key(key)
        if len(self._keys) > _MOST_KEYS:
            del self._keys[next(iter(self._keys))]
        return key

    @asynccontextmanager
    async def _open(
        self, location: Location, headers: dict[str, str], *, is_random: bool = False
    ) -> AsyncIterator[tuple[Location, ByteReader, bool]]:
        """`is_random`: the body is a key or is encrypted, so it may start like gzip by chance."""
        if isinstance(location, str):
            async with open_file(location) as file:
                yield location, file, False
            return
        async with get(
            location, self._options, self._trusted_url, {"Icy-MetaData": "0", **headers}, self._pool
        ) as response:
            is_partial = response.head.status == 206
            is_plain = is_partial or (is_random and not response.head.get("content-encoding"))
            yield response.url, response if is_plain else GunzipReader(response), is_partial


def _checked_key(key: bytes) -> bytes:
    if len(key) != KEY_SIZE:
        raise BadKeyError(f"its key is {len(key)} bytes long, not {KEY_SIZE}")
    return key


class _RangeReader:
    """A byte range of a body; with no size, to its end."""

    def __init__(self, reader: ByteReader, start: int, size: int | None) -> None:
        self._reader = reader
        self._before = start
        self._left = size

    async def read(self, needed: int = 1) -> bytes:
        while self._left != 0:
            chunk = await self._reader.read()
            if not chunk:
                if self._left or self._before:
                    raise TransportError("it is cut short")
                break
            part = chunk[self._before :][: self._left]
            self._before = max(0, self._before - len(chunk))
            if self._left:
                self._left -= len(part)
            if part:
                return part
        return b""
