"""Log the songs of many stations to one file: python play_log.py OUT.jsonl TARGET..."""

import sys
from collections.abc import AsyncIterator

import anyio

import streamtag as st


@st.stage
async def songs(events: AsyncIterator[st.Event]) -> AsyncIterator[st.Track]:
    async for event in events:
        match event:
            case st.Track(ad=False):
                yield event
            case st.Disconnected(reason, retry_delay=float()):
                print(f"{event.source} is down: {reason!r}", file=sys.stderr)


async def main(log: str, targets: list[str]) -> None:
    stations = [st.source(target, packets=False) for target in targets]
    events = st.merge(*stations, on_error=lambda error: print(error, file=sys.stderr))
    await (events | st.tracks() | songs() | st.write_jsonl(log, append=True)).run()


if __name__ == "__main__":
    anyio.run(main, sys.argv[1], sys.argv[2:])
