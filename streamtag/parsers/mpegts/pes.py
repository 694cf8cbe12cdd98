"""One stream inside a transport stream: from its packets to the payload that they carry."""

from abc import ABC, abstractmethod

from streamtag.parsers.mpegts.packets import PES_START, PesHeader, payload_of, read_pes_header
from streamtag.parsers.output import Output


class PesStream(ABC):
    """The packets of one PID. Their payload is handed on as it comes."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._counter: int | None = None
        self._payload: bytes | bytearray = b""
        self._opening: bytearray | None = None
        """A PES header that is not yet whole."""
        self._left: int | None = None
        """Of the PES packet, if its size is known."""
        self._is_scrambled = False

    def reset_counter(self) -> None:
        """Segments open with a PAT, and many segmenters count their packets afresh in each."""
        self._counter = None

    def take(self, packet: bytearray) -> None:
        if packet[1] & 0x80:
            self._lose("an MPEG-TS packet is marked as damaged", code="mpegts.packet_marked_bad")
        elif packet[3] & 0xC0:
            self._pass_scrambled()
        elif (payload := payload_of(packet)) and self._is_new(packet, payload):
            self._is_scrambled = False
            if packet[1] & 0x40:
                if self._left:
                    self._lose(
                        f"a PES packet lacks its last {self._left} bytes", code="mpegts.pes_interrupted"
                    )
                self._opening, self._left = bytearray(), None
            if self._opening is not None:
                payload = self._open(self._opening, payload)
            if self._left is not None:
                payload = payload[: self._left]
                self._left -= len(payload)
            if payload:
                self._add(payload)

    def is_out_of_step(self, packet: bytearray) -> bool:
        """Whether `take` may find that packets are damaged or missing."""
        is_next = self._counter is None or packet[3] & 0xF == (self._counter + 1) & 0xF
        return bool(not is_next or packet[1] & 0x80 or packet[3] & 0xC0 or (packet[1] & 0x40 and self._left))

    def _is_new(self, packet: bytearray, payload: bytes | bytearray) -> bool:
        last, counter = self._counter, packet[3] & 0xF
        if counter == last and payload == self._payload:  # the standard lets a packet be sent twice
            return False
        if last is not None and counter != (last + 1) & 0xF:
            is_announced = packet[3] & 0x20 and packet[4] and packet[5] & 0x80
            restarts = packet[1] & 0x40 and counter in (0, last)
            if not (is_announced or restarts):
                self._lose("MPEG-TS packets are missing", code="mpegts.packets_missing")
        self._counter, self._payload = counter, payload
        return True

    def _open(self, opening: bytearray, payload: bytes | bytearray) -> bytes | bytearray:
        opening += payload
        if not PES_START.startswith(opening[:3]):
            self._lose("a PES packet has no start code", code="mpegts.bad_pes_header")
        elif header := read_pes_header(opening):
            self._opening, self._left = None, header.payload_size
            self._begin(header)
            return opening[header.size :]
        return b""

    def _lose(self, message: str, *, code: str) -> None:
        self._out.problem("damaged", message, code=code)
        self._counter = self._opening = self._left = None

    def _pass_scrambled(self) -> None:
        if not self._is_scrambled:
            self._out.problem(
                "unsupported", "MPEG-TS packets are encrypted (scrambled)", code="mpegts.scrambled"
            )
        self._is_scrambled = True
        self._counter = self._opening = self._left = None

    @abstractmethod
    def _begin(self, header: PesHeader) -> None: ...

    @abstractmethod
    def _add(self, payload: bytes | bytearray) -> None: ...

    @abstractmethod
    def end(self) -> None: ...
