"""The curve of floor 0 (section 6.2.3)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamtag.vorbis.setup import Floor0

_NEPERS_PER_DECIBEL = 0.11512925


def curve(floor: Floor0, bins: int, amplitude: int, coefficients: Sequence[float]) -> NDArray[np.float32]:
    cosines, bands = _bark_map(floor.rate, floor.bark_map_size, bins)
    roots = (2 * np.cos(coefficients)).astype(np.float32)
    factors = np.square(cosines - roots[:, np.newaxis], dtype=np.float64)
    p, q = factors[1::2].prod(axis=0), factors[::2].prod(axis=0)
    if floor.order % 2:
        power = (p * (4 - cosines * cosines) + q) / 4
    else:
        power = (p * (2 - cosines) + q * (2 + cosines)) / 4
    decibels = floor.amplitude_offset * (amplitude / ((1 << floor.amplitude_bits) - 1) / np.sqrt(power) - 1)
    values: NDArray[np.float32] = np.exp(_NEPERS_PER_DECIBEL * decibels).astype(np.float32)
    return values[bands]


@lru_cache(maxsize=16)
def _bark_map(rate: int, size: int, bins: int) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
    """Twice the cosine of each band that is used, and each bin's index into those."""
    barks = _bark(rate / 2 / bins * np.arange(bins + 1.0))
    used, bands = np.unique(np.minimum(size - 1, barks[:-1] * size // barks[-1]), return_inverse=True)
    angles = np.float32(np.pi / size) * used.astype(np.float32)
    return (2 * np.cos(angles, dtype=np.float64)).astype(np.float32), bands


def _bark(hertz: NDArray[np.float64]) -> NDArray[np.float64]:
    return 13.1 * np.arctan(0.00074 * hertz) + 2.24 * np.arctan(1.85e-8 * hertz**2) + 0.0001 * hertz
