cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class BitReader:
    cdef bytes _data
    cdef Py_ssize_t _next_byte
    cdef long long _bits
    cdef int _bit_count

    @cython.locals(byte="long long", rest="long long", value="long long")
    cpdef int64_t read(self, int count) except -1

    @cython.locals(lengths=bytearray, entry=Py_ssize_t)
    cpdef bytes read_lengths(self, Py_ssize_t entries, bint sparse)

    cpdef read_values(self, Py_ssize_t count, int width)
