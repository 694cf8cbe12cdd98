"""16 kHz mono windows for a speech model, each with its track: python speech_windows.py URL [SECONDS]"""

import sys

import anyio

import streamtag as st


async def main(url: str, seconds: float) -> None:
    windows = st.windows(seconds, sample_rate=16_000, mono=True, split_tracks=True)
    # Audio that cannot be decoded is an error. Damage is usual on the radio, and is only reported.
    strict = st.strict(allow=["damaged", "lost", "truncated"])
    title = None
    async with (st.source(url) | st.tracks() | st.decode() | windows | strict).open() as events:
        async for event in events:
            match event:
                case st.Track():
                    title = event.title
                case st.PcmBlock():
                    samples = event.samples[:, 0]  # run a model on these with anyio.to_thread.run_sync
                    print(f"{event.position:.1f} s: {len(samples)} samples of {title!r}", flush=True)
                case st.Problem():
                    print(f"warning: {event.message}", file=sys.stderr)


if __name__ == "__main__":
    anyio.run(main, sys.argv[1], float(sys.argv[2]) if sys.argv[2:] else 30.0)
