"""Which depayloader plays each encoding, and what each payload type of a session stands for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.parsers.output import Output, ParseMode, ParserSettings
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.base import Depayloader, PayloadFormat
from streamtag.rtp.payloads.latm import LatmDepayloader
from streamtag.rtp.payloads.mpeg4_generic import Mpeg4GenericDepayloader
from streamtag.rtp.payloads.mpeg_audio import MpegAudioDepayloader
from streamtag.rtp.payloads.mpegts import MpegTsDepayloader
from streamtag.rtp.payloads.opus import OpusDepayloader
from streamtag.rtp.payloads.samples import CODINGS, SampleDepayloader
from streamtag.rtp.timeline import GapMeter, Timeline

VORBIS = "VORBIS"
"""Its depayloader is made by `RemoteSource`, since it also needs a dialect and headers from elsewhere."""

DEPAYLOADERS: Mapping[str, Callable[[PayloadFormat, Timeline], Depayloader]] = {
    **dict.fromkeys(CODINGS, SampleDepayloader),
    "OPUS": OpusDepayloader,
    "MPA": MpegAudioDepayloader,
    "MPEG4-GENERIC": Mpeg4GenericDepayloader,
    "MP4A-LATM": LatmDepayloader,
    "MP2T": MpegTsDepayloader,
}

# RFC 3551, tables 4 and 5.
_STATIC = {
    0: "PCMU/8000", 3: "GSM/8000", 4: "G723/8000", 5: "DVI4/8000", 6: "DVI4/16000", 7: "LPC/8000",
    8: "PCMA/8000", 9: "G722/8000", 10: "L16/44100/2", 11: "L16/44100", 12: "QCELP/8000", 13: "CN/8000",
    14: "MPA/90000", 15: "G728/8000", 16: "DVI4/11025", 17: "DVI4/22050", 18: "G729/8000", 25: "CELB/90000",
    26: "JPEG/90000", 28: "NV/90000", 31: "H261/90000", 32: "MPV/90000", 33: "MP2T/90000", 34: "H263/90000",
}  # fmt: skip
STATIC_FORMATS = {
    number: format for number, text in _STATIC.items() if (format := PayloadFormat.parse(number, text))
}
_FIRST_DYNAMIC_TYPE = 35
_USUAL_CLOCK_RATES = {"OPUS": 48000, "PCMU": 8000, "PCMA": 8000, "G722": 8000, "MPA": 90000, "MP2T": 90000}


def read_format(payload_type: int, encoding: str, parameters: str = "") -> PayloadFormat | None:
    """As `PayloadFormat.parse`, but the clock rate may be left out where the encoding has a usual one."""
    format = PayloadFormat.parse(payload_type, encoding, parameters)
    if format and not format.clock_rate:
        return replace(format, clock_rate=_USUAL_CLOCK_RATES.get(format.encoding, 0))
    return format


def make_depayloader(format: PayloadFormat, out: Output, gaps: GapMeter) -> Depayloader:
    """Raises `FormatError` if the format cannot be played."""
    if format.encoding not in DEPAYLOADERS:
        raise FormatError("it is not supported")
    if not format.clock_rate:
        raise FormatError("it has no clock rate")
    return DEPAYLOADERS[format.encoding](format, Timeline(out, gaps, format.clock_rate))


def _make_validator(format: PayloadFormat) -> Depayloader:
    out = Output(ParserSettings(), ParseMode())
    return make_depayloader(format, out, GapMeter(out))


def why_unplayable(format: PayloadFormat) -> str | None:
    """The format's name with the reason; None if it can be played."""
    if format.encoding != VORBIS:
        try:
            _make_validator(format)
        except FormatError as error:
            return f"{format} ({error})" if format.encoding in DEPAYLOADERS else str(format)
    return None


def supported_encodings() -> str:
    return "streamtag plays " + ", ".join([VORBIS, *sorted(DEPAYLOADERS)])


def read_named_format(text: str) -> PayloadFormat:
    """The `payload=` of an address: `ENCODING/RATE/CHANNELS;name=value`. Raises `FormatError`."""
    encoding, _, parameters = text.partition(";")
    format = read_format(_FIRST_DYNAMIC_TYPE, encoding, parameters)
    if format is None or not all(part.isdecimal() for part in encoding.split("/")[1:]):
        raise FormatError("payload in an RTP address needs the form ENCODING/RATE/CHANNELS, as L16/16000/1")
    if reason := why_unplayable(format):
        raise FormatError(f"the payload {reason} cannot be played; {supported_encodings()}")
    return format


class PayloadTypes:
    """What each payload type means in one session.

    An SDP's formats are the only ones. With no SDP, a static type is what RFC 3551 says, and a dynamic one
    is the format that the user has `named`, or else may be Vorbis.
    """

    def __init__(self, stated: Iterable[PayloadFormat] = (), named: PayloadFormat | None = None) -> None:
        self._formats = {format.payload_type: format for format in stated}
        self.has_sdp = bool(self._formats)
        self.is_guessed = not (self.has_sdp or named)
        if not self.has_sdp:
            self._formats.update(STATIC_FORMATS)
            for number in range(_FIRST_DYNAMIC_TYPE, 128):
                self._formats[number] = named or PayloadFormat(number, VORBIS, 0)
        self._validators: dict[int, Depayloader | None] = {}

    def format(self, payload_type: int) -> PayloadFormat:
        """The format of a type that can be played."""
        return self._formats[payload_type]

    def is_vorbis(self, payload_type: int) -> bool:
        format = self._formats.get(payload_type)
        return format is not None and format.encoding == VORBIS

    def validator(self, payload_type: int) -> Depayloader | None:
        """A depayloader that is only for testing payloads. None for Vorbis, and for what cannot be played."""
        if payload_type not in self._validators:
            try:
                self._validators[payload_type] = _make_validator(self._formats[payload_type])
            except (KeyError, FormatError):
                self._validators[payload_type] = None
        return self._validators[payload_type]

    def can_play(self, payload_type: int) -> bool:
        return self.validator(payload_type) is not None or self.is_vorbis(payload_type)

    def audio_types(self, first: int) -> frozenset[int]:
        """The types to play from a sender that began with `first`. A guess holds for that one type only."""
        if self.has_sdp:
            return frozenset(filter(self.can_play, self._formats))
        return frozenset(
            [first] if self.is_vorbis(first) else [first, *filter(self.can_play, STATIC_FORMATS)]
        )

    def is_event(self, packet: RtpPacket) -> bool:
        """Whether a packet of a type that no SDP has explained has the size of a telephone event."""
        return not self.has_sdp and packet.payload_type >= _FIRST_DYNAMIC_TYPE and len(packet.payload) == 4

    def is_signalling(self, packet: RtpPacket) -> bool:
        """Whether a packet that is not audio is comfort noise (RFC 3389) or a telephone event (RFC 4733)."""
        format = self._formats.get(packet.payload_type) or STATIC_FORMATS.get(packet.payload_type)
        return len(packet.payload) <= 4 or (
            format is not None and format.encoding in ("CN", "TELEPHONE-EVENT")
        )

    def explain(self, payload_type: int) -> str:
        """What RTP of this type is, why it is not played, and what the user can do."""
        name, format = f"payload type {payload_type}", self._formats.get(payload_type)
        if format is None and self.has_sdp:
            static = f" ({STATIC_FORMATS[payload_type]})" if payload_type in STATIC_FORMATS else ""
            return f"{name}{static}, which is not in the SDP: give the sender's own SDP file"
        if format is None or (self.is_guessed and format.encoding == VORBIS):
            return (
                f"{name}, whose codec is unknown: give the sender's SDP file (--sdp, or sdp=), "
                "or name the codec, as in rtp://HOST:PORT?payload=L16/16000/1"
            )
        if reason := why_unplayable(format):
            return f"{name}, {reason}, which cannot be played; {supported_encodings()}"
        return f"{name}, which does not look like a stream of {format}: check what the sender sends"
