cimport cython

from streamtag.vorbis.codebooks cimport PacketReader, index_t
from streamtag.vorbis.floors cimport FloorDecoder
from streamtag.vorbis.residue cimport ResidueDecoder


@cython.final
cdef class MappingDecoder:
    cdef index_t _channels
    cdef float[::1] _residue, _angle_weights
    cdef list _floors, _residues
    cdef int[::1] _submaps, _submap_sizes, _magnitudes, _angles, _has_floor, _has_residue, _starts, _steps

    @cython.locals(
        channel=index_t, floor=FloorDecoder, step=index_t, magnitude=index_t, angle=index_t, either=int,
        start=index_t, extent=index_t, submap=index_t,
    )
    cdef void decode(self, float[::1] spectra, index_t target, index_t bins)

    @cython.locals(residue=ResidueDecoder, count=index_t, interleaved=bint, at=index_t, wanted=bint, channel=index_t)
    cdef index_t _decode_residue(self, index_t submap, index_t start, index_t bins) except -1

    @cython.locals(
        residue="float[::1]", at=size_t, step=size_t, other=size_t, other_step=size_t, _=index_t,
        magnitude=float, angle=float,
        signs=size_t, weights="float[::1]",
    )
    cdef void _uncouple(self, index_t first, index_t second, index_t extent)

    @cython.locals(index=index_t)
    cdef void _clear(self, float[::1] values)
