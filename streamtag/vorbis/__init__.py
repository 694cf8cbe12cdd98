"""The Vorbis I codec. Section numbers are those of its specification.

`headers` and `setup` parse the headers. `decoder` is the entry point: it runs `synthesis`, which decodes each
packet with `mapping`, `floors`, `residue` and `codebooks`, and then applies `transform`.
`fit` checks whether a packet belongs to a setup header, without decoding it.

A module with a `.pxd` beside it is compiled by Cython, and runs as it is where there is no compiler.
"""
