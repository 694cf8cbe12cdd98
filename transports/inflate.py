"""A body that may be gzipped, whatever its headers say."""

import zlib

from streamtag.errors import LimitError, TransportError
from streamtag.transports.base import CHUNK_SIZE, ByteReader

_MAGIC = b"\x1f\x8b\x08"
_GZIP = 16 + zlib.MAX_WBITS
_MOST_INPUT_WITHOUT_OUTPUT = 1024 * 1024


class GunzipReader:
    """Passes plain bytes through, and inflates gzip a chunk at a time, so the caller can limit its size."""

    def __init__(self, reader: ByteReader) -> None:
        self._reader = reader
        self._is_plain = False
        self._unread = b""
        self._member: zlib._Decompress | None = None

    async def read(self, needed: int = 1) -> bytes:
        if self._is_plain:
            return await self._reader.read(needed)
        if self._member is None and not await self._starts_member():
            data, self._unread, self._is_plain = self._unread, b"", True
            return data
        return await self._inflate()

    async def _starts_member(self) -> bool:
        while len(self._unread) < len(_MAGIC) and (chunk := await self._reader.read()):
            self._unread += chunk
        return self._unread.startswith(_MAGIC)

    async def _inflate(self) -> bytes:
        """Members may follow one another (RFC 1952); anything else after one is ignored, as browsers do."""
        spent = 0
        while spent <= _MOST_INPUT_WITHOUT_OUTPUT:
            if self._member is None or self._member.eof:
                if not await self._starts_member():
                    return b""
                self._member = zlib.decompressobj(_GZIP)
            member, data = self._member, self._unread
            try:
                inflated = member.decompress(data, CHUNK_SIZE)
            except zlib.error:
                raise TransportError("its gzip compression is broken") from None
            self._unread = member.unused_data if member.eof else member.unconsumed_tail
            if inflated:
                return inflated
            spent += len(data) - len(self._unread)
            if not member.eof:
                self._unread = await self._reader.read()
                if not self._unread:
                    raise TransportError("its gzip compression is cut short")
        raise LimitError("its gzip compression goes on for 1 MiB and gives nothing")
