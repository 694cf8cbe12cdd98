cimport cython
from libc.stdint cimport uint64_t

from streamtag.vorbis.codebooks cimport PacketReader, index_t, wide_t

cdef wide_t _ALMOST_ONE


@cython.final
cdef class Floor0Decoder:
    cdef PacketReader _reader
    cdef float[::1] _spectra
    cdef object _configs
    cdef dict _curves

    cdef bint read(self, index_t floor, index_t channel) except -1 nogil

    cdef int apply(self, index_t channel, size_t start, size_t step, size_t extent, size_t target, size_t bins) except -1 nogil

    @cython.locals(reader=PacketReader, amplitude=object, shift=object, book=index_t, index=index_t, vector=index_t, last=float)
    cdef bint _read(self, index_t floor, index_t channel) except -1

    @cython.locals(curve="float[::1]", x=size_t)
    cdef int _apply(self, index_t channel, size_t start, size_t step, size_t extent, size_t target, size_t bins) except -1


@cython.final
cdef class Floor1Decoder:
    cdef PacketReader _reader
    cdef float[::1] _spectra, _residue, _amplitudes
    cdef int[::1] _multipliers, _ranges, _height_bits, _partitions, _points, _floor_of, _drawn
    cdef int[:, ::1] _dimensions, _subclass_bits, _master_books, _books, _xs, _left_to_right, _lows, _highs, _heights

    @cython.locals(at=index_t, partition=index_t, bits=index_t, subclasses=index_t, book=index_t, height=index_t, _=index_t)
    cdef bint read(self, index_t floor, index_t channel) except -1 nogil

    @cython.locals(
        residue="float[::1]", amplitudes="float[::1]", spectra="float[::1]", floor=index_t, points=index_t,
        multiplier=index_t, x=size_t, y=index_t, source=size_t, mirror=size_t, flip=size_t, index=index_t,
        point=index_t, next_x=size_t, next_y=index_t, level=uint64_t, slope=uint64_t, run=size_t, end=size_t,
    )
    cdef int apply(self, index_t channel, size_t start, size_t step, size_t extent, size_t target, size_t bins) except -1 nogil

    @cython.locals(
        point=index_t, low=index_t, high=index_t, rise=int, along="unsigned int", run="unsigned int",
        magnitude="unsigned int", offset=index_t, height=index_t, coded=index_t, room_above=index_t,
    )
    cdef int _unwrap(self, size_t floor, size_t channel) except -1 nogil
