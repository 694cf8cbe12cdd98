cimport cython

from streamtag.vorbis.codebooks cimport PacketReader, index_t
from streamtag.vorbis.floors cimport Floor0Decoder, Floor1Decoder
from streamtag.vorbis.residue cimport ResidueDecoder


@cython.final
cdef class MappingDecoder:
    cdef index_t _channels
    cdef float[::1] _spectra, _residue, _angle_weights
    cdef Floor0Decoder _floor0
    cdef Floor1Decoder _floor1
    cdef ResidueDecoder _residue_decoder
    cdef int[::1] _is_floor0, _submap_counts, _coupling_steps, _has_floor, _has_residue, _starts, _steps
    cdef int[:, ::1] _floors, _residues, _submaps, _submap_sizes, _magnitudes, _angles

    @cython.locals(
        channel=index_t, step=index_t, magnitude=index_t, angle=index_t, either=int, start=index_t, extent=index_t,
        submap=index_t,
    )
    cdef int decode(self, index_t mapping, index_t target, index_t bins) except -1 nogil

    cdef bint _read_floor(self, index_t floor, index_t channel) except -1 nogil

    @cython.locals(start=index_t, step=index_t)
    cdef int _apply_floor(self, index_t floor, index_t channel, index_t extent, index_t target, index_t bins) except -1 nogil

    @cython.locals(residue=index_t, count=index_t, interleaved=bint, at=index_t, wanted=bint, channel=index_t)
    cdef index_t _decode_residue(self, index_t mapping, index_t submap, index_t start, index_t bins) except -1 nogil

    @cython.locals(
        residue="float[::1]", at=size_t, step=size_t, other=size_t, other_step=size_t, _=index_t,
        magnitude=float, angle=float,
        signs=size_t, weights="float[::1]",
    )
    cdef int _uncouple(self, index_t first, index_t second, index_t extent) except -1 nogil

    @cython.locals(index=index_t)
    cdef int _clear(self, float[::1] values) except -1 nogil
