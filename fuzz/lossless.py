"""FLAC, Musepack, WavPack and Monkey's Audio."""

import re
import zlib

from fuzz.streams import target
from streamtag.parsers.flac.frame_header import crc8
from tests.builders import id3
from tests.parsers import test_flac as flac
from tests.parsers import test_musepack as musepack
from tests.parsers.lossless import ID3V1, ape_tag, monkeys_audio, musepack_sv7
from tests.support import fixture


def _crc16_step(value):
    for _ in range(8):
        value = value << 1 ^ (0x18005 if value >> 15 else 0)
    return value


CRC16 = [_crc16_step(byte << 8) for byte in range(256)]


def repair_flac(data):
    lead, *frames = re.split(rb"(?=\xff[\xf8\xf9])", data)
    return lead + b"".join(map(_repaired_frame, frames))


def repair_musepack(data):
    mended = bytearray(data)
    for match in re.finditer(rb"SH[\x0c-\x20].{4}", data, re.DOTALL):
        payload = data[match.end() : match.start() + match[0][2]]
        mended[match.end() - 4 : match.end()] = zlib.crc32(payload).to_bytes(4)
    return bytes(mended)


def _repaired_frame(frame):
    """One that ends in a tag or in an odd length is left with a wrong CRC-16, since those matter too."""
    if len(frame) < 12:
        return frame
    number = max(1, 8 - (frame[4] ^ 0xFF).bit_length())
    end = 4 + number + {6: 1, 7: 2}.get(frame[2] >> 4, 0) + {12: 1, 13: 2, 14: 2}.get(frame[2] & 15, 0)
    frame = frame[:end] + bytes([crc8(frame[:end])]) + frame[end + 1 :]
    if len(frame) % 2 or b"TAG" in frame:
        return frame
    crc = 0
    for byte in frame[:-2]:
        crc = (crc & 0xFF) << 8 ^ CRC16[crc >> 8 ^ byte]
    return frame[:-2] + crc.to_bytes(2)


def flac_files():
    audio = b"".join(frame[:24] for frame in flac.FRAMES)
    cues = bytes(395) + b"\1" + (5).to_bytes(8) + b"\1" + bytes(26) + b"\1" + bytes(12)
    blocks = (3, bytes(18)), (4, flac.COMMENT), (6, flac.PICTURE), (2, b"test"), (5, cues), (0x81, bytes(4))
    yield flac.FLAC[:42] + b"".join(flac.block(*block) for block in blocks) + audio
    short = flac.FLAC[:42] + flac.block(0x84, flac.COMMENT) + audio
    yield from (short + short, id3(TIT2="One") + short + ape_tag(b"Ape") + ID3V1)
    yield fixture("piped.flac")


def musepack_files():
    mpc = musepack.MPC
    for payload, start in reversed(list(zip(musepack.AUDIO, musepack.STARTS, strict=True))):
        mpc = mpc[:start] + musepack.packet(b"AP", payload[:20]) + mpc[start + 4 + len(payload) :]
    yield from (mpc, mpc + mpc, mpc[4:], musepack_sv7() + ape_tag(b"Seven"))
    yield musepack_sv7(1 << 31 | 1000 << 20, frames=12)


def wavpack_files():
    yield from map(fixture, ("surround.wv", "piped.wv", "dsd.wv"))
    yield id3(TIT2="One") + fixture("piped.wv") + ape_tag(b"Ape") + ID3V1


def monkeys_audio_files():
    yield from (monkeys_audio(version) + ape_tag(b"Ape") for version in (3970, 3990))


FLAC = target(flac_files, b"fLaC|\xff\xf8|\xff\xf9|APETAGEX|ID3|TAG", repair_flac)
MUSEPACK = target(musepack_files, b"MPCK|SH|RG|EI|SO|AP|ST|CT|SE\3|APETAGEX", repair_musepack)
WAVPACK = target(wavpack_files, b"wvpk|APETAGEX")
MONKEYS_AUDIO = target(monkeys_audio_files, b"MAC |APETAGEX")
