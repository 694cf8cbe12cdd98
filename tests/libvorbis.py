"""libvorbis, the reference decoder, through ctypes."""

import ctypes
import ctypes.util
import functools
import os
from ctypes import POINTER, byref, c_char_p, c_float, c_int, c_int64, c_long

import numpy as np
import pytest

# For each WAVE channel, the Vorbis channel that it is.
_FROM_VORBIS = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
_HOLE = -3


class _Info(ctypes.Structure):
    _fields_ = (("version", c_int), ("channels", c_int))


class _Packet(ctypes.Structure):
    _fields_ = (
        ("data", c_char_p),
        ("size", c_long),
        ("first", c_long),
        ("last", c_long),
        ("granule", c_int64),
        ("number", c_int64),
    )


def decode(path):
    """An Ogg Vorbis file as float32 (frames, channels) in WAVE order. Its links must agree on channels."""
    library, file, pcm = _library("vorbisfile"), _opaque(), POINTER(POINTER(c_float))()
    library.ov_info.restype, library.ov_read_float.restype = POINTER(_Info), c_long
    assert library.ov_fopen(os.fsencode(path), file) == 0, f"libvorbis cannot open {path}"
    try:
        blocks = [np.empty((0, library.ov_info(file, -1).contents.channels), np.float32)]
        while frames := library.ov_read_float(file, byref(pcm), 8192, byref(c_int())):
            if frames != _HOLE:
                assert frames > 0, f"libvorbis cannot decode {path}"
                blocks.append(_copy(pcm, frames, library.ov_info(file, -1).contents.channels))
        return np.concatenate(blocks)
    finally:
        library.ov_clear(file)


def decode_packets(identification, setup, packets):
    """Likewise for bare packets, untrimmed. Those that libvorbis refuses are passed over."""
    library, pcm = _library("vorbis"), POINTER(POINTER(c_float))()
    info, comment, state, block = (_opaque() for _ in range(4))
    library.vorbis_info_init(info)
    try:
        for number, header in enumerate([identification, b"\x03vorbis" + bytes(8) + b"\x01", setup]):
            refused = library.vorbis_synthesis_headerin(info, comment, _packet(header, number))
            assert not refused, "libvorbis refuses a header"
        assert library.vorbis_synthesis_init(state, info) == 0, "libvorbis refuses a codebook"
        library.vorbis_block_init(state, block)
        channels = _Info.from_buffer(info).channels
        blocks = [np.empty((0, channels), np.float32)]
        for number, packet in enumerate(packets, 3):
            if library.vorbis_synthesis(block, _packet(packet, number)) == 0:
                library.vorbis_synthesis_blockin(state, block)
            if frames := library.vorbis_synthesis_pcmout(state, byref(pcm)):
                blocks.append(_copy(pcm, frames, channels))
                library.vorbis_synthesis_read(state, frames)
        return np.concatenate(blocks)
    finally:
        library.vorbis_block_clear(block)
        library.vorbis_dsp_clear(state)
        library.vorbis_comment_clear(comment)
        library.vorbis_info_clear(info)


@functools.cache
def _library(name):
    """Without it the test is skipped, but fails in CI."""
    path = ctypes.util.find_library(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"lib{name} is not installed")
    return ctypes.CDLL(path)


def _opaque():
    """Zeroed room for any of the library's structures."""
    return (c_int64 * 512)()


def _packet(data, number):
    return byref(_Packet(data, len(data), number == 0, 0, -1, number))


def _copy(pcm, frames, channels):
    order = _FROM_VORBIS.get(channels, range(channels))
    return np.stack([np.frombuffer(ctypes.string_at(pcm[at], 4 * frames), np.float32) for at in order], 1)
