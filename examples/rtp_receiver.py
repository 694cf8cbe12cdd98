"""Record Vorbis over RTP until the sender leaves: python rtp_receiver.py rtp://HOST:PORT|FILE.sdp OUT.wav"""

import sys

import anyio

import streamtag as st


async def main(target: str, output: str) -> None:
    pipeline = st.source(target, reconnect=False) | st.tracks() | st.decode() | st.write_wav(output)
    async with pipeline.open() as events:
        async for event in events:
            match event:
                case st.Track():
                    print(f"{event.position:.1f} s: {event.text}")
                case st.Problem():
                    print(f"warning: {event.message}")
                case st.Disconnected():
                    print(event.reason)


if __name__ == "__main__":
    anyio.run(main, sys.argv[1], sys.argv[2])
