"""Raise an alarm when a station falls silent: python dead_air.py URL [SECONDS]"""

import sys

import anyio

import streamtag as st


async def main(url: str, seconds: float) -> None:
    # A stream that ends in silence must not give the all-clear.
    dead_air = st.silence(threshold=-50, duration=seconds, close_at_end=False)
    # Nor must a station that cannot be decoded pass for one that is playing.
    strict = st.strict(allow=["damaged", "lost", "truncated", "limit"])
    async with (st.source(url) | st.decode() | strict | dead_air).open() as events:
        async for event in events:
            match event:
                case st.Silence(start, None):
                    print(f"ALARM: dead air since {start:.1f} s", flush=True)
                case st.Silence(start, float(end)):
                    print(f"sound is back after {end - start:.1f} s", flush=True)
                case st.Disconnected(reason):  # no audio at all is not a Silence
                    print(f"ALARM: off the air: {reason!r}", flush=True)


if __name__ == "__main__":
    anyio.run(main, sys.argv[1], float(sys.argv[2]) if sys.argv[2:] else 10.0)
