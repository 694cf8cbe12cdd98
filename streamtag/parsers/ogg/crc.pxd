cimport cython
from libc.stdint cimport uint32_t

cdef uint32_t[16][256] _TABLES


@cython.locals(crc=uint32_t, before=uint32_t, size=size_t, at=size_t, place=size_t)
cdef uint32_t _by_tables(const unsigned char[::1] data) except? 0
