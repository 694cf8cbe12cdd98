cimport cython
from libc.stdint cimport int64_t, uint64_t

ctypedef Py_ssize_t index_t
ctypedef long long wide_t

cdef index_t END, _DIRECT_BITS, _LONGEST_CODEWORD
cdef uint64_t _WINDOW_MASK
cdef size_t _MAX_WINDOW_SHIFT


@cython.final
cdef class Codebooks:
    cdef readonly int[::1] dimensions, direct_bits, cells_at, vectors_at, cells
    cdef readonly float[::1] vectors

    @cython.locals(used=index_t, deep=index_t, longest=index_t, filled=wide_t, whole=wide_t, length="unsigned char")
    cdef index_t _measure(self, index_t book, bytes lengths) except -1

    @cython.locals(
        start=index_t, bits=index_t, spare=index_t, free="unsigned long long[::1]", one=wide_t, entry=index_t,
        length=index_t, depth=index_t, code=wide_t, below=index_t, at=index_t, bit=index_t, repeat=index_t,
    )
    cdef void _assign_codewords(self, index_t book, bytes lengths)

    @cython.locals(
        lattice=bint, minimum=double, delta=double, cumulative=bint, multiplicands="unsigned short[::1]",
        dimensions=index_t, side=index_t, entry=index_t, last=double, digits=index_t, index=index_t, value=double,
    )
    cdef void _unpack_vectors(self, index_t book, bytes lengths, lookup)


@cython.final
cdef class PacketReader:
    cdef readonly Codebooks books
    cdef readonly float[::1] residue
    cdef float[::1] _vectors
    cdef int[::1] _cells
    cdef unsigned long long[::1] _windows
    cdef index_t _most_bytes, _size, _at

    cdef int reserve(self, index_t size) except -1

    @cython.locals(size=index_t, window=uint64_t, index=index_t)
    cdef int load(self, const unsigned char[::1] data, index_t start, index_t end) except -1 nogil

    @cython.locals(at=index_t, window=uint64_t)
    cdef int64_t read(self, index_t count) except -2 nogil

    @cython.locals(cell=index_t)
    cdef index_t entry(self, index_t book) except -2 nogil

    @cython.locals(dimensions=index_t, end=index_t)
    cdef bint add_vectors(self, index_t book, index_t start, index_t size) except -1 nogil

    @cython.locals(dimensions=index_t, step=index_t, added=index_t)
    cdef bint add_interleaved(self, index_t book, index_t start, index_t size) except -1 nogil

    @cython.locals(
        cells_at=size_t, bits=size_t, vectors_at=size_t, at=size_t, size=size_t, mask=uint64_t, window=uint64_t,
        reload_at=size_t, cell=index_t, vector=size_t, index=size_t,
    )
    cdef inline index_t _add_whole_vectors(self, index_t book, size_t dimensions, size_t start, size_t end) except -2 nogil

    @cython.locals(entry=index_t, vector=index_t, index=index_t)
    cdef bint _add_vector(self, index_t book, index_t start, index_t step, index_t count) except -1 nogil

    @cython.locals(window=uint64_t, cell=index_t)
    cdef inline index_t _cell(self, size_t cells_at, size_t bits, size_t at) except -1 nogil
