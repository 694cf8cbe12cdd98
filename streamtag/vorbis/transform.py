"""The inverse MDCT (section 4.3.7), as a complex FFT of a quarter of the block's size."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Transform:
    """Transforms, in place, spectra of `bins` values that lie one after another.

    With bin `x` stored at `bins - x` where it is odd, neighbours form the complex numbers that a DCT-IV
    starts from. Its result `u` comes out likewise: `u[j]` at `j` if that is even, `-u[j]` at `bins - j` if
    it is odd. The block's samples are `u`, mirrored; the overlap step reads them from there.
    """

    def __init__(self, spectra: NDArray[np.float32], bins: int) -> None:
        self._rows = spectra.view(np.complex64).reshape(-1, bins // 2)
        self._before, self._after = _twiddles(bins)

    def run(self, count: int) -> None:
        rows: NDArray[Any] = self._rows[:count]
        rows *= self._before
        # With no norm, NumPy would compute in double precision.
        np.fft.fft(rows, norm="forward", out=rows)
        rows *= self._after


@cache
def _twiddles(bins: int) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    index = np.arange(bins // 2)
    before = np.exp(-1j * np.pi * (index + 0.25) / bins)
    after = np.exp(-1j * np.pi * index / bins) * len(index)
    return before.astype(np.complex64), after.astype(np.complex64)


@cache
def window_slope(bins: int) -> NDArray[np.float32]:
    """The slope of the window of a block with `bins` values (section 4.3.1), as the overlap step reads it.

    For each distance from the middle, the higher value and the lower: first for the even distances, with
    the sign that the transform leaves them without, and then for the odd.
    """
    slope = np.sin(np.pi / 2 * np.sin((np.arange(bins) + 0.5) / bins * np.pi / 2) ** 2)
    pairs = np.stack([slope[bins // 2 :], slope[: bins // 2][::-1]], axis=1)
    return np.concatenate([-pairs[::2], pairs[1::2]], dtype=np.float32).ravel()
