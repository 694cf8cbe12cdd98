cimport cython

from streamtag.vorbis.codebooks cimport PacketReader, index_t, wide_t

cdef wide_t _ALMOST_ONE


cdef class Floor:
    cdef PacketReader _reader
    cdef float[::1] _spectra

    cdef bint read(self, index_t channel) except -1
    cdef void apply(self, index_t channel, index_t start, index_t step, index_t reach, index_t target, index_t bins)


cdef class Floor0(Floor):
    cdef object _config
    cdef dict _curves

    @cython.locals(reader=PacketReader, amplitude=object, shift=object, book=index_t, index=index_t, vector=index_t, last=float)
    cdef bint read(self, index_t channel) except -1

    @cython.locals(curve="float[::1]", x=index_t)
    cdef void apply(self, index_t channel, index_t start, index_t step, index_t reach, index_t target, index_t bins)


cdef class Floor1(Floor):
    cdef float[::1] _residue, _amplitudes
    cdef index_t _multiplier, _range, _height_bits
    cdef int[::1] _dimensions, _subclass_bits, _master_books, _books
    cdef int[::1] _xs, _left_to_right, _lows, _highs, _heights, _drawn

    @cython.locals(reader=PacketReader, at=index_t, partition=index_t, bits=index_t, subclasses=index_t, book=index_t, _=index_t)
    cdef bint read(self, index_t channel) except -1

    @cython.locals(at=index_t, x=index_t, y=index_t, index=index_t, point=index_t, next_x=index_t, next_y=index_t)
    cdef void apply(self, index_t channel, index_t start, index_t step, index_t reach, index_t target, index_t bins)

    @cython.locals(
        point=index_t, low=index_t, high=index_t, rise=int, along="unsigned int", run="unsigned int",
        magnitude="unsigned int", offset=index_t, height=index_t, coded=index_t, room_above=index_t,
    )
    cdef void _unwrap(self, index_t at)

    @cython.locals(level=wide_t, slope=wide_t, mirror=index_t, flip=index_t)
    cdef void _draw(
        self, index_t x, index_t end, index_t y, index_t rise, index_t run, index_t source, index_t step,
        index_t target, index_t bins,
    )
