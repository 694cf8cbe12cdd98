cimport cython

from streamtag.vorbis.codebooks cimport PacketReader, index_t


@cython.final
cdef class ResidueDecoder:
    cdef index_t _vectors, _extent
    cdef PacketReader _reader
    cdef int[::1] kinds, _begins, _ends, _partition_sizes, _class_books, _class_counts, _passes, _classes, _starts
    cdef int[:, ::1] _books

    cdef int add_vector(self, index_t start) except -1 nogil

    @cython.locals(partitions=index_t, vectors=index_t, number=index_t)
    cdef index_t decode(self, index_t residue, index_t size) except -1 nogil

    @cython.locals(
        kind=index_t, begin=index_t, size=index_t, group=index_t, next_group=index_t, partition=index_t,
        vector=index_t, at=index_t, offset=index_t, book=index_t, start=index_t,
    )
    cdef bint _decode_pass(self, index_t residue, index_t number, index_t vectors, index_t partitions) except -1 nogil

    @cython.locals(entry=index_t, digits="unsigned int", base="unsigned int", index=index_t)
    cdef bint _read_classes(self, index_t residue, index_t at, index_t group, index_t wanted) except -1 nogil
