"""AAC as MPEG4-GENERIC (RFC 3640): a payload has whole access units (AUs), or a fragment of one."""

from collections.abc import Mapping
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.parsers.mp4.audio_config import BitFields
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.aac import MOST_FRAMES, AacPlayer, aac_format, plain_config, read_hex, strip_adts
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.frames import FrameDepayloader
from streamtag.rtp.timeline import Timeline

_MODES = {"aac-hbr": (13, 3, 3), "aac-lbr": (6, 2, 2), "generic": (0, 0, 0)}
_INTERLEAVING = "interleaving is not supported"
_LARGEST_UNIT = 1 << 16


class AuLayout(NamedTuple):
    """The widths of the fields before the audio, in bits. Each is named as its SDP parameter."""

    sizelength: int
    indexlength: int
    indexdeltalength: int
    ctsdeltalength: int
    dtsdeltalength: int
    randomaccessindication: int
    streamstateindication: int
    auxiliarydatasizelength: int


class AuPayload(NamedTuple):
    sizes: list[int]
    """Of whole units. A fragment states the size of its unit."""
    data: bytes
    is_interleaved: bool


def _number(parameters: Mapping[str, str], name: str, most: int) -> int:
    text = parameters.get(name) or "0"
    if not (text.isdecimal() and len(text) <= 10 and int(text) <= most):
        raise FormatError(f"its {name} is not a number up to {most}")
    return int(text)


def read_layout(parameters: Mapping[str, str]) -> AuLayout:
    """A mode implies its widths, and AAC-hbr is what senders that name no mode use."""
    mode = parameters.get("mode", "aac-hbr").lower()
    if mode not in _MODES or _number(parameters, "streamtype", 63) == 4:  # video
        raise FormatError("only its modes AAC-hbr, AAC-lbr and generic, with audio, are supported")
    if _number(parameters, "maxdisplacement", 1 << 32):
        raise FormatError(_INTERLEAVING)
    stated = {name: _number(parameters, name, 32) for name in AuLayout._fields if name in parameters}
    implied = () if "sizelength" in stated or "constantsize" in parameters else _MODES[mode]
    widths = dict(zip(AuLayout._fields, implied, strict=False)) | stated
    return AuLayout(*(widths.get(name, 0) for name in AuLayout._fields))


def read_payload(payload: bytes, layout: AuLayout, constant_size: int = 0) -> AuPayload:
    sizes: list[int] = []
    at, is_interleaved = 0, False
    if any(layout[:-1]):
        length = int.from_bytes(payload[:2])
        at = 2 + (length + 7) // 8
        sizes, is_interleaved = _read_headers(BitFields(payload[2:at], "AU header"), -length % 8, layout)
    if width := layout.auxiliarydatasizelength:
        at += (width + BitFields(payload[at : at + 4], "auxiliary section").read(width) + 7) // 8
    data = payload[at:]
    if not layout.sizelength:
        size = constant_size or len(data) or 1
        sizes = [size] * max(1, len(data) // size)
    is_fragment = len(sizes) == 1 and len(data) < sizes[0] <= _LARGEST_UNIT
    if not (
        data and all(sizes) and 0 < len(sizes) <= MOST_FRAMES and (is_fragment or sum(sizes) <= len(data))
    ):
        raise FormatError("its AU headers do not fit it")
    return AuPayload(sizes, data, is_interleaved)


def _read_headers(bits: BitFields, padding: int, layout: AuLayout) -> tuple[list[int], bool]:
    sizes: list[int] = []
    is_interleaved = False
    # Some cameras state only sizelength=13, and still send three bits of index.
    while bits.left - padding >= max(1, layout.sizelength) and len(sizes) <= MOST_FRAMES:
        sizes.append(bits.read(layout.sizelength))
        if len(sizes) == 1:
            bits.read(layout.indexlength)
        elif bits.read(layout.indexdeltalength):
            is_interleaved = True
        for width in layout.ctsdeltalength, layout.dtsdeltalength:
            if width and bits.read(1):
                bits.read(width)
        bits.read(layout.randomaccessindication + layout.streamstateindication)
    return sizes, is_interleaved


class Mpeg4GenericDepayloader(FrameDepayloader):
    """With no `config`, the audio is what its ADTS headers say, or else AAC-LC at the clock rate."""

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        super().__init__(format, timeline)
        parameters = format.parameters
        self._layout = read_layout(parameters)
        self._constant_size = _number(parameters, "constantsize", _LARGEST_UNIT)
        stated = read_hex(parameters.get("config", ""))
        self._config = (
            aac_format(stated).config if stated else plain_config(format.clock_rate, format.channels)
        )
        self._player = AacPlayer(timeline)
        self._unit = bytearray()
        """The fragments so far."""
        self._unit_key = (0, 0)
        """The timestamp and the size of that unit."""
        self._may_lack_start = True

    def is_valid(self, payload: bytes) -> bool:
        try:
            read_payload(payload, self._layout, self._constant_size)
        except FormatError:
            return False
        return True

    def add(self, packet: RtpPacket, lost: int) -> None:
        sizes, data, is_interleaved = read_payload(packet.payload, self._layout, self._constant_size)
        key = packet.timestamp, sizes[0]
        is_fragment = len(data) < sizes[0]
        if lost or (self._unit and not (is_fragment and key == self._unit_key)):
            if not (lost or self._may_lack_start):
                self.drop("a fragmented frame is not finished")
            elif self._unit:
                self.timeline.skip()
            self._player.interrupt()
            self._unit.clear()
            self._may_lack_start = bool(lost)
        if is_fragment:
            self._unit += data
            self._unit_key = key
            if len(self._unit) < sizes[0]:
                return
            data, self._unit = bytes(self._unit), bytearray()
        self._may_lack_start = False
        if is_interleaved:
            self.timeline.skip()
            message = f"{self.format.encoding} is dropped: {_INTERLEAVING}"
            self.report_once("unsupported", message, code="rtp.aac_interleaved")
        elif is_fragment and len(data) > sizes[0]:
            self.drop("its fragments are larger than their frame")
        else:
            self._play(sizes, data, packet.timestamp)

    def finish(self) -> None:
        self._player.flush()

    def _play(self, sizes: list[int], data: bytes, timestamp: int) -> None:
        at = 0
        for size in sizes:
            try:
                self._config, frame = strip_adts(self._config, data[at : at + size])
                if not self._config:
                    raise FormatError("it has no config, and its clock rate is not that of AAC")
            except FormatError as error:
                self.drop(str(error))
                return
            self._player.play(self._config, frame, None if at else timestamp)
            at += size
