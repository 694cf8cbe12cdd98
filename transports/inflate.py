"""A body that may be gzipped, whatever its headers say."""

import zlib

from streamtag.errors import TransportError
from streamtag.transports.stream import CHUNK_SIZE, ByteReader

_MAGIC = b"\x1f\x8b\x08"
_GZIP = 16 + zlib.MAX_WBITS


class Inflating:
    """Inflates a chunk at a time, so whoever reads it bounds it."""

    def __init__(self, reader: ByteReader) -> None:
        self._reader = reader
        self._opening: bytes | None = b""
        self._inflater: zlib._Decompress | None = None

    async def read(self, needed: int = 1) -> bytes:
        if self._opening is None:
            return await (self._inflate(self._inflater, b"") if self._inflater else self._reader.read(needed))
        while len(self._opening) < len(_MAGIC) and (chunk := await self._reader.read()):
            self._opening += chunk
        data, self._opening = self._opening, None
        if not data.startswith(_MAGIC):
            return data
        self._inflater = zlib.decompressobj(_GZIP)
        return await self._inflate(self._inflater, data)

    async def _inflate(self, inflater: "zlib._Decompress", data: bytes) -> bytes:
        while True:
            try:
                inflated = (
                    b"" if inflater.eof else inflater.decompress(inflater.unconsumed_tail + data, CHUNK_SIZE)
                )
            except zlib.error:
                raise TransportError("its gzip compression is broken") from None
            if inflated:
                return inflated
            if not (data := await self._reader.read()) and not inflater.eof:
                raise TransportError("its gzip compression is cut short")
            if inflater.eof:
                return b""
