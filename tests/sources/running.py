"""Running a source to its end."""

import anyio
import pytest

import streamtag as st
from tests.support import PATIENCE, collect, fixture, titles

MP3 = fixture("cbr.mp3")
QUICK = st.Backoff(0.001, 0.064)


async def listen(target, **options):
    with anyio.fail_after(PATIENCE):
        return await collect(st.source(target, **{"reconnect": False, **options}))


async def listen_until(title, target, **options):
    events = []
    with anyio.fail_after(PATIENCE):
        async with st.source(target, **{"reconnect": QUICK, **options}).open() as items:
            async for event in items:
                events.append(event)
                if title in titles([event]):
                    return events
    pytest.fail(f"the source ended before {title!r}")


async def failure(target, kind=st.TransportError, match=None, **options):
    """The events before the error, and the error. Reconnection is on, to show that it does not apply."""
    events = []

    async def run():
        async with st.source(target, **{"reconnect": QUICK, **options}).open() as items:
            async for event in items:
                events.append(event)

    with anyio.fail_after(PATIENCE), pytest.raises(kind, match=match) as caught:
        await run()
    assert "\n" not in str(caught.value)
    return events, caught.value
