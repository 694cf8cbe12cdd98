cimport cython

from streamtag.vorbis.codebooks cimport PacketReader, index_t


@cython.final
cdef class ResidueDecoder:
    cdef index_t kind, _begin, _end, _partition_size, _class_book, _class_count, _passes, _vectors, _extent
    cdef PacketReader _reader
    cdef int[::1] _classes, _books, _starts

    cdef void add_vector(self, index_t start)

    @cython.locals(partitions=index_t, vectors=index_t, number=index_t)
    cdef index_t decode(self, index_t size) except -1

    @cython.locals(
        reader=PacketReader, size=index_t, group=index_t, next_group=index_t, partition=index_t,
        vector=index_t, offset=index_t, book=index_t, start=index_t,
    )
    cdef bint _decode_pass(self, index_t number, index_t vectors, index_t partitions) except -1

    @cython.locals(entry=index_t, digits="unsigned int", base="unsigned int", index=index_t)
    cdef bint _read_classes(self, index_t at, index_t group, index_t wanted) except -1
