"""One name for a codec in every container: FFmpeg's."""

from typing import Literal, TypeAlias

PcmKind: TypeAlias = Literal["s", "u", "f"]
"""Signed, unsigned or float."""

WAVE_PCM, WAVE_FLOAT, WAVE_A_LAW, WAVE_MU_LAW, WAVE_EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_BY_WAVE_TAG = {
    0x02: "adpcm_ms", WAVE_A_LAW: "pcm_alaw", WAVE_MU_LAW: "pcm_mulaw", 0x0A: "wmavoice",
    0x11: "adpcm_ima_wav", 0x20: "adpcm_yamaha", 0x22: "truespeech", 0x31: "gsm_ms", 0x42: "g723_1",
    0x45: "adpcm_g726", 0x50: "mp2", 0x55: "mp3", 0x57: "amr_nb", 0x58: "amr_wb", 0xFF: "aac", 0x130: "sipr",
    0x160: "wmav1", 0x161: "wmav2", 0x162: "wmapro", 0x163: "wmalossless", 0x270: "atrac3",
    0x28F: "adpcm_g722", 0x1610: "aac", 0x2000: "ac3", 0x2001: "dts", 0x566F: "vorbis", 0x706D: "aac",
    0x87AF: "eac3", 0xA109: "speex", 0xF1AC: "flac", 0x10: "adpcm_ima_oki", 0x17: "adpcm_ima_oki",
    0x14: "adpcm_g726", 0x40: "adpcm_g726", 0x64: "adpcm_g726", 0x32: "gsm_ms", 0x61: "adpcm_ima_dk4",
    0x62: "adpcm_ima_dk3", 0x65: "adpcm_g722", 0x69: "adpcm_ima_wav", 0x200: "adpcm_ct", 0x401: "imc",
    0x1600: "aac", 0x1602: "aac_latm", 0x5346: "adpcm_swf", 0xAABF: "atrac3plus", 0x42D2: "atrac9",
    0x802C: "ac3",
}  # fmt: skip
_BY_CODE = {
    **dict.fromkeys(("mp4a", "drms", "aavd"), "aac"),
    **dict.fromkeys(("dtsc", "dtse", "dtsh", "dtsl"), "dts"),
    ".mp1": "mp1", ".mp2": "mp2", ".mp3": "mp3", "ac-3": "ac3", "ec-3": "eac3", "ac-4": "ac4",
    "samr": "amr_nb", "sawb": "amr_wb", "mlpa": "truehd", "spex": "speex", "nmos": "nellymoser",
    "alaw": "pcm_alaw", "ulaw": "pcm_mulaw", "ima4": "adpcm_ima_qt", "mac3": "mace3", "mac6": "mace6",
    "sqcp": "qcelp", "sevc": "evrc", "sac3": "ac3", "qclq": "qcelp", "spxn": "speex",
    "agsm": "gsm", "qclp": "qcelp", "adp4": "adpcm_ima_ws", "sdx2": "sdx2_dpcm", "g722": "adpcm_g722",
}  # fmt: skip
_PCM_CODES = ("none", "twos", "sowt", "raw ", "in24", "in32", "fl32", "fl64", "lpcm", "ipcm", "fpcm")
_PCM_WIDTHS = {"in24": 24, "in32": 32, "fl32": 32, "fl64": 64}


def pcm_codec(kind: PcmKind, bits: int, *, little_endian: bool) -> str:
    """Samples fill whole bytes."""
    bits += -bits % 8
    return f"pcm_{kind}{bits}" + ("" if bits == 8 else "le" if little_endian else "be")


def wave_coding(format_tag: int, extension: bytes) -> int:
    """The format tag, which the extensible format keeps at the start of its sub-format's GUID."""
    is_extensible = format_tag == WAVE_EXTENSIBLE and len(extension) >= 8
    return int.from_bytes(extension[6:8], "little") if is_extensible else format_tag


def wave_codec(coding: int, bits: int) -> str:
    """By a format tag of WAV, which ASF and QuickTime use too."""
    if coding in (WAVE_PCM, WAVE_FLOAT):
        return pcm_codec("f" if coding == WAVE_FLOAT else "u" if bits <= 8 else "s", bits, little_endian=True)
    return _BY_WAVE_TAG.get(coding) or f"0x{coding:04x}"


def stored_bits(code: str, stated: int) -> int:
    """Some of Apple's codes fix the size of a sample, whatever is stated beside them."""
    return _PCM_WIDTHS.get(code.lower(), stated)


def apple_codec(code: str, bits: int, *, little_endian: bool = False) -> str:
    """By the four characters of AIFF-C, QuickTime or MP4."""
    name = code.lower()
    if name in _PCM_CODES:
        is_unsigned = name == "raw " and bits <= 8
        kind: PcmKind = "f" if name.startswith("f") else "u" if is_unsigned else "s"
        return pcm_codec(kind, stored_bits(code, bits), little_endian=little_endian or name == "sowt")
    number = int.from_bytes(code.encode("latin-1"))
    if code.startswith("ms"):
        return wave_codec(number & 0xFFFF, bits)
    is_readable = name.isascii() and name.isprintable() and name.strip()
    return _BY_CODE.get(name) or (name.strip() if is_readable else f"0x{number:08x}")
