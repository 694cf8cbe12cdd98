cimport cython
from libc.stdint cimport uint64_t

from streamtag.vorbis.codebooks cimport PacketReader, index_t, wide_t

cdef wide_t _ALMOST_ONE


cdef class FloorDecoder:
    cdef PacketReader _reader
    cdef float[::1] _spectra

    cdef bint read(self, index_t channel) except -1
    cdef void apply(self, index_t channel, size_t start, size_t step, size_t extent, size_t target, size_t bins)


cdef class Floor0Decoder(FloorDecoder):
    cdef object _config
    cdef dict _curves

    @cython.locals(reader=PacketReader, amplitude=object, shift=object, book=index_t, index=index_t, vector=index_t, last=float)
    cdef bint read(self, index_t channel) except -1

    @cython.locals(curve="float[::1]", x=size_t)
    cdef void apply(self, index_t channel, size_t start, size_t step, size_t extent, size_t target, size_t bins)


cdef class Floor1Decoder(FloorDecoder):
    cdef float[::1] _residue, _amplitudes
    cdef index_t _multiplier, _range, _height_bits
    cdef int[::1] _dimensions, _subclass_bits, _master_books, _books
    cdef int[::1] _xs, _left_to_right, _lows, _highs, _heights, _drawn

    @cython.locals(reader=PacketReader, at=index_t, partition=index_t, bits=index_t, subclasses=index_t, book=index_t, _=index_t)
    cdef bint read(self, index_t channel) except -1

    @cython.locals(
        residue="float[::1]", amplitudes="float[::1]", spectra="float[::1]", at=index_t, points=index_t,
        x=size_t, y=index_t, source=size_t, mirror=size_t, flip=size_t, index=index_t, point=index_t,
        next_x=size_t, next_y=index_t, level=uint64_t, slope=uint64_t, run=size_t, end=size_t,
    )
    cdef void apply(self, index_t channel, size_t start, size_t step, size_t extent, size_t target, size_t bins)

    @cython.locals(
        point=index_t, low=index_t, high=index_t, rise=int, along="unsigned int", run="unsigned int",
        magnitude="unsigned int", offset=index_t, height=index_t, coded=index_t, room_above=index_t,
    )
    cdef void _unwrap(self, index_t at)
