"""Print a station's tracks as they start: python now_playing.py URL [COUNT]"""

import sys

import anyio

import streamtag as st


async def main(url: str, count: int) -> None:
    pipeline = st.source(url, packets=False) | st.tracks() | st.only(st.Track) | st.take(count)
    async with pipeline.open() as tracks:
        async for track in tracks:
            print(f"{track.artist!r} plays {track.title!r}")


if __name__ == "__main__":
    anyio.run(main, sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else sys.maxsize)
