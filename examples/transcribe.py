"""Live transcription with a model of your own: python transcribe.py URL MODULE:FUNCTION [SECONDS]

The function takes 16 kHz mono samples as a NumPy array, and returns their text. It may block, and be slow.
"""

import pkgutil
import sys
from collections.abc import Callable

import anyio
import numpy as np

import streamtag as st

Model = Callable[[np.ndarray], str]


def transcribe(url: str, model: Model, seconds: float = 10.0) -> st.Pipeline[tuple[st.PcmBlock, str]]:
    def recognise(window: st.PcmBlock) -> tuple[st.PcmBlock, str]:
        return window, model(window.samples[: len(window.samples) - window.padding, 0])

    def warn(window: st.PcmBlock) -> None:
        print(f"the model is behind: skipped the window at {window.position:.1f} s", file=sys.stderr)

    return (
        st.source(url)
        | st.tracks()
        | st.decode()
        | st.windows(seconds, sample_rate=16_000, mono=True, split_tracks=True)
        | st.strict(allow=["damaged", "lost", "truncated"])  # these are usual on the radio
        | st.buffer(4, overflow="drop_audio", on_drop=warn)  # to keep all of a file, leave this out
        | st.only(st.PcmBlock)
        | st.map(recognise, thread=True)
    )


async def main(url: str, model: str, seconds: str = "10") -> None:
    async with transcribe(url, pkgutil.resolve_name(model), float(seconds)).open() as texts:
        async for window, text in texts:
            print(f"{window.position:.1f} s, {window.track and window.track.title!r}: {text}", flush=True)


if __name__ == "__main__":
    sys.path.append("")  # MODULE may be in the current folder
    anyio.run(main, *sys.argv[1:])
