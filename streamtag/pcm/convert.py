"""Mixing to mono, and changing the rate."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamtag.errors import LimitError, MissingExtraError

Samples: TypeAlias = NDArray[np.float32]

_FRONT, _CENTRE, _SURROUND, _LFE = 0.5**0.5, 1.0, 0.5, 0.0  # the mono downmix of ITU-R BS.775
_WEIGHTS = {
    3: (_FRONT, _FRONT, _CENTRE),
    4: (_FRONT, _FRONT, _SURROUND, _SURROUND),
    5: (_FRONT, _FRONT, _CENTRE, _SURROUND, _SURROUND),
    6: (_FRONT, _FRONT, _CENTRE, _LFE, _SURROUND, _SURROUND),
    7: (_FRONT, _FRONT, _CENTRE, _LFE, *[_SURROUND] * 3),
    8: (_FRONT, _FRONT, _CENTRE, _LFE, *[_SURROUND] * 4),
}
_MAX_RATIO = 1000
_STEP_FRAMES = 1 << 16


def to_mono(samples: Samples) -> Samples:
    """The weights add up to 1, so the mix is never louder than its loudest channel."""
    weights = _WEIGHTS.get(samples.shape[1], (1.0,) * samples.shape[1])
    total = sum(weights)
    mix = np.zeros((len(samples), 1), np.float32)
    # Not a matrix product, whose rounding depends on the size of the block.
    with np.errstate(over="ignore", invalid="ignore"):
        for channel, weight in enumerate(weights):
            if weight:
                mix[:, 0] += samples[:, channel] * np.float32(weight / total)
    return mix


class Resampler:
    """Converts a stream to another rate. Between equal rates it changes nothing, and needs no soxr."""

    def __init__(self, rate: int, new_rate: int, channels: int) -> None:
        self._channels = channels
        self._step = max(1, _STEP_FRAMES * rate // new_rate)
        self._stream = None
        if rate == new_rate:
            return
        if max(rate / new_rate, new_rate / rate) > _MAX_RATIO:
            raise LimitError(f"{rate} Hz is too far from {new_rate} Hz to be resampled")
        try:
            import soxr
        except ImportError as error:
            raise MissingExtraError(
                f"resampling {rate} Hz to {new_rate} Hz needs soxr: `pip install soxr`,"
                " or install the extra streamtag[resample]"
            ) from error
        self._stream = soxr.ResampleStream(rate, new_rate, channels, dtype="float32")

    def feed(self, samples: Samples) -> Iterator[Samples]:
        """The resampled audio, in new arrays of a bounded size."""
        for at in range(0, len(samples), self._step):
            piece = np.array(samples[at : at + self._step], np.float32, order="C")
            yield self._stream.resample_chunk(piece) if self._stream else piece

    def finish(self) -> Samples:
        """The samples that are still in the filter."""
        nothing = np.empty((0, self._channels), np.float32)
        return self._stream.resample_chunk(nothing, last=True) if self._stream else nothing
