"""A Vorbis I decoder with no I/O: packets in, samples out."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamtag.errors import FormatError
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.vorbis.buffers import float_view
from streamtag.vorbis.codebooks import Codebooks
from streamtag.vorbis.headers import read_identification, read_setup_packet
from streamtag.vorbis.setup import Floor0, Setup
from streamtag.vorbis.synthesis import Synthesis

# For each of Vorbis's channels, its place in WAVE order (section 4.3.9).
_WAVE_ORDER = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 4, 5, 3),
    7: (0, 2, 1, 5, 6, 4, 3),
    8: (0, 2, 1, 6, 7, 4, 5, 3),
}
_SAFE_VALUE = 1e20  # sums of codebook values below this cannot overflow


class VorbisDecoder:
    """Decodes one stream, given its identification and setup headers: the `config` of a Vorbis `Header`.

    Raises `FormatError` if they are malformed, and `LimitError` if they ask for huge tables.
    """

    def __init__(self, identification: bytes, setup: bytes, *, limits: Limits = DEFAULT_LIMITS) -> None:
        setup = bytes(setup)
        self.channels, self.sample_rate, _, self.block_sizes = read_identification(bytes(identification))
        config = read_setup_packet(setup, self.channels, limits)
        books = _codebooks(setup, self.channels, limits)
        order = _WAVE_ORDER.get(self.channels, range(self.channels))
        self._synthesis = Synthesis(config, books, self.block_sizes, order)
        self._may_overflow = _may_overflow(config, books)
        self.effort = _effort(config, self.channels, self.block_sizes[1] // 2)
        """Roughly the cost of the most expensive packet, in samples of an ordinary stream."""

    def decode(
        self, packets: Iterable[bytes], *, on_error: Callable[[int, FormatError], object] | None = None
    ) -> NDArray[np.float32]:
        """The samples that the packets complete, as (frames, channels) in WAVE order.

        A stream's first packet only primes the decoder. A bad packet is skipped: its index and its error
        go to `on_error`. Without that, the error is raised, and the call's samples are lost.
        """
        batch = [packet if type(packet) is bytes else bytes(packet) for packet in packets]
        samples = np.empty(self._synthesis.frames(batch) * self.channels, np.float32)
        errors: list[tuple[int, str]] = []
        with np.errstate(all="ignore"):  # overflow is found, and reported, after the transform
            self._synthesis.decode(batch, float_view(samples), errors)
        if self._may_overflow:  # that check looks at one value a block, which crafted input could pass
            samples[~np.isfinite(samples)] = 0
        for index, reason in sorted(errors):
            error = FormatError(f"a Vorbis packet cannot be decoded: {reason}")
            if on_error is None:
                raise error
            on_error(index, error)
        return samples.reshape(-1, self.channels)


def _effort(config: Setup, channels: int, bins: int) -> int:
    coupling = max(len(mapping.coupling) for mapping in config.mappings)
    floor = max(16 + floor.order if isinstance(floor, Floor0) else 1 for floor in config.floors)
    return max(channels * floor, coupling) * max(bins, 256)  # a tiny block costs as much as a small one


def _may_overflow(config: Setup, books: Codebooks) -> bool:
    largest = np.abs(np.asarray(books.vectors)).max(initial=0)
    return not largest < _SAFE_VALUE or any(isinstance(floor, Floor0) for floor in config.floors)


@lru_cache(maxsize=4)
def _codebooks(setup: bytes, channels: int, limits: Limits) -> Codebooks:
    return Codebooks(read_setup_packet(setup, channels, limits).codebooks)
