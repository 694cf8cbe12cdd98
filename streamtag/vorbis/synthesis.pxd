cimport cython

from streamtag.vorbis.codebooks cimport PacketReader, index_t
from streamtag.vorbis.mapping cimport MappingDecoder

cdef double _MAX_AMPLITUDE
cdef index_t _EMPTY, _NOT_AUDIO, _NO_SUCH_MODE, _NO_FLAGS, _OVERFLOW


@cython.final
cdef class Synthesis:
    cdef index_t _channels, _short_bins, _long_bins, _blocks, _previous_bins, _mode_bits
    cdef index_t _long_slope_at, _previous_at, _longs_at, _capacity, _longs, _shorts, _packets
    cdef int[::1] _columns, _block_at, _block_bins, _block_packet, _mode_is_long, _mode_mappings
    cdef float[::1] _spectra, _output
    cdef object _long_transform, _short_transform
    cdef PacketReader _reader
    cdef MappingDecoder _mappings
    cdef const unsigned char[::1] _data
    cdef unsigned long long[::1] _edges
    cdef list _errors
    cdef bint _is_busy

    @cython.locals(total=index_t, previous=index_t, packet=bytes, mode=index_t, bins=index_t)
    cpdef index_t frames(self, list packets) except -1

    @cython.locals(unused="float[::1]")
    cpdef void decode(self, list packets, float[::1] output, list errors)

    @cython.locals(index=index_t, size=index_t)
    cdef int _load(self, list packets) except -1

    @cython.locals(done=index_t, written=index_t)
    cdef int _synthesise(self) except -1

    @cython.locals(mode=index_t)
    cdef index_t _mode(self, index_t first) except -1 nogil

    @cython.locals(
        longs=index_t, shorts=index_t, start=index_t, end=index_t, mode=index_t, is_long=index_t, bins=index_t,
        at=index_t, block=index_t,
    )
    cdef index_t _unpack(self, index_t index) except -1 nogil

    cdef int _report(self, index_t index, index_t error) except -1 nogil

    @cython.locals(
        channels=index_t, previous=index_t, previous_bins=index_t, block=index_t, at=index_t, bins=index_t,
        channel=index_t, junction=index_t, index=index_t, size=index_t, kept=index_t,
    )
    cdef index_t _overlap(self, index_t written) except -1 nogil

    @cython.locals(channel=index_t)
    cdef bint _is_finite(self, index_t at, index_t bins) except -1 nogil

    @cython.locals(
        spectra="float[::1]", output="float[::1]", step=size_t, half=size_t, slope=size_t, old_end=size_t,
        new_end=size_t, short_bins=size_t, pair=size_t, at=size_t,
    )
    cdef int _overlap_channel(
        self, size_t old_block, size_t old_bins, size_t new_block, size_t new_bins, size_t junction
    ) except -1 nogil

    @cython.locals(
        spectra="float[::1]", output="float[::1]", step=size_t, end=size_t, fading=float, rising=float,
        high=float, low=float,
    )
    cdef int _crossfade(
        self, size_t old_block, size_t new_block, index_t direction, size_t slope, size_t size, size_t before, size_t after
    ) except -1 nogil
