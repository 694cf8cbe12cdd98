"""Mixing to mono or stereo, and changing the rate."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamtag.errors import LimitError, importing_extra
from streamtag.events import Event, PcmBlock
from streamtag.pcm.layout import Layout, SampleClock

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
_SIDES = {3: "LRC", 4: "LRLR", 5: "LRCLR", 6: "LRCCLR", 7: "LRCCCLR", 8: "LRCCLRLR"}
_PAN = {"L": (1.0, 0.0), "R": (0.0, 1.0), "C": (0.5, 0.5)}
_MAX_RATIO = 1000
_STEP_FRAMES = 1 << 16
_LOUDEST = 2.0**32  # some programs write integers as floats


def finite(samples: Samples) -> Samples:
    """For measuring: what is not a number counts as silence, and infinity as full scale."""
    if samples.min(initial=0) >= -_LOUDEST and samples.max(initial=0) <= _LOUDEST:
        return samples
    return np.nan_to_num(samples, nan=0.0, posinf=1.0, neginf=-1.0).clip(-_LOUDEST, _LOUDEST)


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


def to_stereo(samples: Samples) -> Samples:
    """The two sides add up to the mono mix, which both get if the channels have no known places."""
    channels = samples.shape[1]
    if channels == 2:
        return samples
    if channels not in _SIDES:
        return np.repeat(to_mono(samples), 2, axis=1)
    matrix = np.array([_PAN[side] for side in _SIDES[channels]]) * np.array(_WEIGHTS[channels])[:, None]
    return np.asarray(np.einsum("fc,cs->fs", samples, matrix / matrix.sum(axis=0)), np.float32)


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
        with importing_extra(f"resampling {rate} Hz to {new_rate} Hz", "soxr", "resample"):
            import soxr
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


class Converter:
    """Changes the rate of one source's blocks, or mixes them to mono. Other events pass at once."""

    def __init__(self, sample_rate: int | None, mono: bool) -> None:
        self._sample_rate, self._mono = sample_rate, mono
        self._latest: PcmBlock | None = None
        self._input = self._output = SampleClock(0.0, 1)

    def feed(self, event: Event) -> Iterator[Event]:
        if not isinstance(event, PcmBlock):
            yield event
            return
        block = replace(event, samples=to_mono(event.samples)) if self._mono and event.channels > 1 else event
        if not self._latest or Layout.of(block) != Layout.of(self._latest) or self._input.gap_before(block):
            yield from self.finish()
            rate = self._sample_rate or block.sample_rate
            self._resampler = Resampler(block.sample_rate, rate, block.channels)
            self._input = SampleClock(block.position, block.sample_rate)
            self._output = SampleClock(block.position, rate)
        self._latest = block
        self._input.frames += len(block.samples)
        yield from self._blocks(block, self._resampler.feed(block.samples))

    def finish(self) -> Iterator[Event]:
        latest, self._latest = self._latest, None
        if latest:
            yield from self._blocks(latest, [self._resampler.finish()])

    def _blocks(self, like: PcmBlock, pieces: Iterable[Samples]) -> Iterator[PcmBlock]:
        clock = self._output
        for piece in pieces:
            if len(piece):
                yield replace(like, samples=piece, sample_rate=clock.sample_rate, position=clock.now)
                clock.frames += len(piece)
