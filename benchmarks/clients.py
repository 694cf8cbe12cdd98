"""The clients that are compared. Each imports its own library, so that a process holds only one."""

import asyncio
import re
import ssl
from collections.abc import Callable, Coroutine
from typing import TypeAlias

OnTitle: TypeAlias = Callable[[str], None]
Client: TypeAlias = Callable[[list[str], str | None, OnTitle], Coroutine[None, None, None]]

_TITLE = re.compile(rb"StreamTitle='(.*?)';", re.DOTALL)


async def with_streamtag(urls: list[str], ca_file: str | None, on_title: OnTitle) -> None:
    import streamtag as st

    sources = (st.source(url, packets=False, ca_file=ca_file) for url in urls)
    pipeline = st.merge(*sources) | st.tracks() | st.only(st.Track)
    async with pipeline.open() as tracks:
        async for track in tracks:
            on_title(track.text)


async def with_aiohttp(urls: list[str], ca_file: str | None, on_title: OnTitle) -> None:
    """The least that gets titles: no idle timeout, no reconnection, no look at the audio."""
    import aiohttp

    async def listen(session: aiohttp.ClientSession, url: str) -> None:
        async with session.get(url, headers={"Icy-MetaData": "1"}) as response:
            metaint = int(response.headers["icy-metaint"])
            while True:
                await response.content.readexactly(metaint)
                size = 16 * (await response.content.readexactly(1))[0]
                if size and (match := _TITLE.search(await response.content.readexactly(size))):
                    on_title(match[1].decode())

    connector = aiohttp.TCPConnector(
        limit=0, ssl=ssl.create_default_context(cafile=ca_file) if ca_file else True
    )
    async with (
        aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(total=None)) as session,
        asyncio.TaskGroup() as tasks,
    ):
        for url in urls:
            tasks.create_task(listen(session, url))


CLIENTS: dict[str, Client] = {"streamtag": with_streamtag, "aiohttp": with_aiohttp}
