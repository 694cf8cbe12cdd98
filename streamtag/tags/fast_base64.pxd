cimport cython
from libc.stdint cimport uint32_t

cdef uint32_t _FOREIGN
cdef uint32_t[4][256] _BITS


@cython.locals(at=size_t, to=size_t, size=size_t, bits=uint32_t)
cdef Py_ssize_t _decode_in_place(unsigned char[::1] data) except -1
