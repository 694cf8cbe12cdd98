"""The AudioSpecificConfig of MPEG-4 audio (ISO/IEC 14496-3, 1.6.2.1)."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from streamtag.errors import FormatError

AAC_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_RATES = (*AAC_RATES, 0, 0)
_CHANNELS = (0, 1, 2, 3, 4, 5, 6, 8, 0, 0, 0, 7, 8, 24, 8, 0)
_SBR, _BSAC, _PS, _ALS, _ELD = 5, 22, 29, 36, 39
_GENERAL_AUDIO = {1, 2, 3, 4, 6, 7, 17, 19, 20, 21, 22, 23}
_SCALABLE = {6, 20}
_RESILIENT = {17, 19, 20, 23}
_SBR_SYNC, _PS_SYNC = 0x2B7, 0x548
_PROGRAM_CONFIG = 5
_LONGEST = 512  # a program config element with the longest comment fits


@dataclass(frozen=True, slots=True)
class AudioSpecificConfig:
    object_type: int
    """Of the core, under any SBR and PS: 2 is AAC-LC."""
    sample_rate: int
    """Of the core."""
    channel_configuration: int
    channels: int
    """Of the core; 0 when unknown."""
    frame_length: int | None = None
    sbr: bool | None = None
    """None when only the audio itself can tell."""
    ps: bool | None = None
    extension_sample_rate: int | None = None


class BitFields:
    """Reads bit fields, most significant first."""

    def __init__(self, data: bytes, name: str = "AudioSpecificConfig") -> None:
        self._name = name
        self._bits = int.from_bytes(data)
        self.left = 8 * len(data)
        self._origin = self.left

    def read(self, count: int) -> int:
        if count > self.left:
            raise FormatError(f"the {self._name} is cut short")
        self.left -= count
        return self._bits >> self.left & (1 << count) - 1

    def object_type(self) -> int:
        return kind if (kind := self.read(5)) < 31 else 32 + self.read(6)

    def rate(self) -> int:
        return _RATES[index] if (index := self.read(4)) < 15 else self.read(24)

    def peek(self, count: int) -> int | None:
        """None if fewer are left."""
        return self._bits >> self.left - count & (1 << count) - 1 if count <= self.left else None

    def start_alignment(self) -> None:
        """Have `align` count from here."""
        self._origin = self.left

    def align(self) -> None:
        self.left = max(0, self.left - (self.left - self._origin) % 8)


def read_audio_config(data: bytes) -> AudioSpecificConfig:
    return _read(data[:_LONGEST])


@lru_cache(maxsize=64)  # a whole library has only a few
def _read(data: bytes) -> AudioSpecificConfig:
    return take_audio_config(BitFields(data))


def take_audio_config(bits: BitFields) -> AudioSpecificConfig:
    """One that may start at any bit, as in LATM. `bits` is left at its end."""
    bits.start_alignment()
    kind, rate, layout = bits.object_type(), bits.rate(), bits.read(4)
    channels = _CHANNELS[layout]
    sbr: bool | None = None
    ps: bool | None = None
    frame_length = extension_rate = None
    if kind in (_SBR, _PS):
        sbr, ps = True, kind == _PS or None
        extension_rate, kind = bits.rate(), bits.object_type()
        bits.read(4 * (kind == _BSAC))
    if kind == _ALS:
        rate, channels = _lossless(bits)
    elif kind == _ELD:
        frame_length = 480 if bits.read(1) else 512
        bits.read(3)
        if sbr := bool(bits.read(1)):
            extension_rate = rate << bits.read(1)
    elif kind in _GENERAL_AUDIO:
        frame_length = (512 if kind == 23 else 1024) * (16 - bits.read(1)) // 16
        with suppress(FormatError):  # some muxers announce fields that they leave out
            bits.read(14 * bits.read(1))  # the core coder's delay
            extended = bits.read(1)
            if layout == 0:
                channels = _program_channels(bits)
            _skip_extensions(bits, kind, extended)
            if sbr is None and bits.left >= 16 and bits.peek(11) == _SBR_SYNC:
                sbr, ps, extension_rate = _trailing_signals(bits)
    return AudioSpecificConfig(kind, rate, layout, channels, frame_length, sbr, ps, extension_rate)


def opening_program_channels(block: bytes) -> int:
    """By the program config element that opens a block of audio; 0 if none does."""
    bits = BitFields(block[:_LONGEST].ljust(_LONGEST, b"\0"))
    return _program_channels(bits) if bits.read(3) == _PROGRAM_CONFIG else 0


def _lossless(bits: BitFields) -> tuple[int, int]:
    """ALS has room for rates and channel counts that the common fields lack."""
    bits.align()
    if bits.read(32) != int.from_bytes(b"ALS\0"):
        bits.read(24)  # some files have three more bytes before the signature
    rate, _samples, channels = bits.read(32), bits.read(32), bits.read(16) + 1
    return rate, channels


def _program_channels(bits: BitFields) -> int:
    bits.read(10)
    elements = bits.read(4) + bits.read(4) + bits.read(4)  # front, side and back
    low_frequency, associated, coupling = bits.read(2), bits.read(3), bits.read(4)
    for mixdown in (4, 4, 3):
        bits.read(mixdown * bits.read(1))
    channels = low_frequency + sum(1 + (bits.read(5) >> 4) for _ in range(elements))
    bits.read(4 * (low_frequency + associated) + 5 * coupling)
    bits.align()
    bits.read(8 * bits.read(8))  # a comment
    return channels


def _skip_extensions(bits: BitFields, kind: int, extended: int) -> None:
    bits.read(3 * (kind in _SCALABLE))
    if extended:
        bits.read(16 * (kind == _BSAC) + 3 * (kind in _RESILIENT) + 1)
    if kind >= 17 and bits.read(2) > 1:
        raise FormatError("error protection is not read")


def _trailing_signals(bits: BitFields) -> tuple[bool | None, bool | None, int | None]:
    """SBR, PS and their rate, placed last so that older decoders overlook them."""
    bits.read(11)
    if (kind := bits.object_type()) not in (_SBR, _BSAC):
        return None, None, None
    if not bits.read(1):
        return False, None, None
    rate = bits.rate()
    states_ps = kind == _SBR and bits.left >= 12 and bits.peek(11) == _PS_SYNC
    return True, bool(bits.read(12) & 1) if states_ps else None, rate
