"""The Vorbis I codec. Section numbers are those of its specification.

A module with a `.pxd` beside it is compiled by Cython, and runs as it is where there is no compiler.
"""
