"""An ASGI app that reports a file's tags while it is still being uploaded.

uvicorn upload_server:app
curl -N -T song.mp3 http://127.0.0.1:8000/
"""

import json
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import streamtag as st

Message = dict[str, Any]


async def app(
    scope: Message, receive: Callable[[], Awaitable[Message]], send: Callable[[Message], Awaitable[None]]
) -> None:
    if scope["type"] != "http":
        return

    async def body(message: Message) -> AsyncIterator[bytes]:
        yield message.get("body", b"")  # a real service would also store each chunk here
        while message.get("more_body"):
            message = await receive()
            yield message.get("body", b"")

    async def reply(**line: object) -> None:
        await send(
            {"type": "http.response.body", "body": json.dumps(line).encode() + b"\n", "more_body": True}
        )

    first = await receive()  # before replying, so that a client that waits for "100 Continue" gets it
    await send(
        {"type": "http.response.start", "status": 200, "headers": [(b"content-type", b"application/jsonl")]}
    )
    try:
        async with st.source(body(first), packets=False).open() as events:
            async for event in events:
                match event:
                    case st.TagFound(format, fields):
                        await reply(tag=format, fields=fields)
                    case st.Header(codec=codec, sample_rate=sample_rate, channels=channels):
                        await reply(codec=codec, sample_rate=sample_rate, channels=channels)
    except st.StreamtagError as error:
        await reply(error=error.reason)
    await send({"type": "http.response.body", "body": b""})
