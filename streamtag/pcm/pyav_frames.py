"""From FFmpeg's frames to interleaved float32 samples."""

from collections.abc import Iterator, Sequence

import av
import numpy as np
from av.audio.plane import AudioPlane
from numpy.typing import NDArray

_SAMPLE_KINDS = {"s": "i", "u": "u"}  # NumPy's letters for FFmpeg's


def gathered(frames: Sequence[av.AudioFrame]) -> Iterator[tuple[int, av.AudioFrame]]:
    """One long frame for each run of frames of one format, and the index at which the run starts."""
    if len(frames) == 1:
        yield 0, frames[0]
        return
    start, fifo = 0, av.AudioFifo()
    for index, frame in enumerate(frames):
        try:
            fifo.write(frame)
        except ValueError:  # the format has changed
            if whole := fifo.read():
                yield start, whole
            start, fifo = index, av.AudioFifo()
            fifo.write(frame)
    if whole := fifo.read():
        del fifo
        yield start, whole


def interleaved(frame: av.AudioFrame) -> NDArray[np.float32]:
    """Not by `to_ndarray`: up to PyAV 18.1.0, that crashes the process on eight planar channels."""
    form = frame.format
    kind = np.dtype(f"{_SAMPLE_KINDS.get(form.name[0], 'f')}{form.bytes}")
    samples = np.empty((frame.samples, frame.layout.nb_channels), np.float32)
    for index, target in enumerate(samples.T if form.is_planar else [samples.reshape(-1)]):
        plane = np.frombuffer(memoryview(AudioPlane(frame, index)), kind, len(target))
        target[:] = plane.view(np.int8) ^ np.int8(-128) if kind.kind == "u" else plane
    if kind.kind != "f":
        samples *= np.float32(2.0 ** (1 - 8 * kind.itemsize))
    return samples
