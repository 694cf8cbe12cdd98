import gzip
from itertools import chain, repeat

import pytest

import streamtag as st
from streamtag.transports.base import read_all
from streamtag.transports.inflate import GunzipReader
from tests.support import pieces

pytestmark = pytest.mark.anyio
TEXT = b"#EXTM3U\n" * 20_000
ZIPPED = gzip.compress(TEXT)


class Body:
    def __init__(self, chunks):
        self._chunks = iter(chunks)

    async def read(self, needed=1):
        if isinstance(chunk := next(self._chunks, b""), Exception):
            raise chunk
        return chunk


async def inflate(chunks):
    return await read_all(GunzipReader(Body(chunks)), 1 << 20)


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b"\x1f", b"\x1f"),
        (b"plain text", b"plain text"),
        (ZIPPED, TEXT),
        (ZIPPED + b"\n", TEXT),
        (ZIPPED + b"<!-- cached -->", TEXT),
        (ZIPPED + gzip.compress(b"") + gzip.compress(b"more"), TEXT + b"more"),
    ],
    ids=["short", "plain", "gzip", "newline", "comment", "members"],
)
async def test_any_split_gives_the_whole_body(body, expected, size):
    assert await inflate(pieces(body, size)) == expected


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("body", "ending", "message"),
    [
        (ZIPPED[:-1], b"", "cut short"),
        (ZIPPED[:-1] + b"\xff", b"", "is broken"),
        (ZIPPED, st.TransportError("bad framing"), "bad framing"),
    ],
    ids=["cut", "damaged", "framing"],
)
async def test_any_split_gives_the_same_error(body, ending, message, size):
    with pytest.raises(st.TransportError, match=message):
        await inflate([*pieces(body, size), ending])


@pytest.mark.parametrize(
    ("start", "filler"),
    [(ZIPPED[:10], b"\0\0\0\xff\xff"), (ZIPPED, gzip.compress(b""))],
    ids=["blocks", "members"],
)
async def test_endless_emptiness_is_refused(start, filler):
    with pytest.raises(st.LimitError, match="gives nothing"):
        await inflate(chain([start], repeat(filler * 100)))
