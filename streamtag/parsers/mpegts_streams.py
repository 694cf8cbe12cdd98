"""The streams inside a transport stream: from their packets to frames of audio and to tags."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Header, Packet, Problem, TagFound
from streamtag.parsers import sync
from streamtag.parsers.context import Context
from streamtag.parsers.frames import parse_frames
from streamtag.parsers.id3 import ID3_HEADER
from streamtag.parsers.mpegts_packets import PES_START, PesHeader, payload_of, read_pes_header
from streamtag.parsers.mpegts_schedule import Schedule, seconds_of
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.id3.tag import HEADER_SIZE, read_id3, tag_size

_METADATA_STREAM = 0xFC
_CELL_HEADER_SIZE = 5


class PesStream(ABC):
    """The packets of one PID. Their payload is handed on as it comes."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._counter: int | None = None
        self._payload: bytes | bytearray = b""
        self._opening: bytearray | None = None
        """A PES header that is not yet whole."""
        self._left: int | None = None
        """Of the PES packet, if its size is known."""
        self._is_scrambled = False

    def expect_an_edge(self) -> None:
        """Segments open with a PAT, and many segmenters count their packets afresh in each."""
        self._counter = None

    def take(self, packet: bytearray) -> None:
        if packet[1] & 0x80:
            self._lose("an MPEG-TS packet is marked as damaged")
        elif packet[3] & 0xC0:
            self._pass_scrambled()
        elif (payload := payload_of(packet)) and self._is_new(packet, payload):
            self._is_scrambled = False
            if packet[1] & 0x40:
                if self._left:
                    self._lose(f"a PES packet lacks its last {self._left} bytes")
                self._opening, self._left = bytearray(), None
            if self._opening is not None:
                payload = self._open(self._opening, payload)
            if self._left is not None:
                payload = payload[: self._left]
                self._left -= len(payload)
            if payload:
                self._add(payload)

    def _is_new(self, packet: bytearray, payload: bytes | bytearray) -> bool:
        last, counter = self._counter, packet[3] & 0xF
        if counter == last and payload == self._payload:  # the standard lets a packet be sent twice
            return False
        if last is not None and counter != (last + 1) & 0xF:
            is_announced = packet[3] & 0x20 and packet[4] and packet[5] & 0x80
            restarts = packet[1] & 0x40 and counter in (0, last)
            if not (is_announced or restarts):
                self._lose("MPEG-TS packets are missing")
        self._counter, self._payload = counter, payload
        return True

    def _open(self, opening: bytearray, payload: bytes | bytearray) -> bytes | bytearray:
        opening += payload
        if not PES_START.startswith(opening[:3]):
            self._lose("a PES packet has no start code")
        elif header := read_pes_header(opening):
            self._opening, self._left = None, header.payload_size
            self._begin(header)
            return opening[header.size :]
        return b""

    def _lose(self, message: str) -> None:
        self._context.problem("damaged", message)
        self._counter = self._opening = self._left = None

    def _pass_scrambled(self) -> None:
        if not self._is_scrambled:
            self._context.problem("unsupported", "MPEG-TS packets are encrypted (scrambled)")
        self._is_scrambled = True
        self._counter = self._opening = self._left = None

    @abstractmethod
    def _begin(self, header: PesHeader) -> None: ...

    @abstractmethod
    def _add(self, payload: bytes | bytearray) -> None: ...

    @abstractmethod
    def end(self) -> None: ...


class AudioStream(PesStream):
    """Frames need not keep to PES packets, nor to segments, so they are parsed as one run of bytes."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._inner = replace(context, events=[], probing=False, may_skim=False)
        self._frames = Reader(self._parse)
        self._scrambled_packets = 0
        self.schedule = Schedule(context)
        self.header: Header | None = None
        self.first_timestamp: int | None = None
        self.size = 0

    def _parse(self, reader: Reader) -> Parse[None]:
        most = self._context.limits.junk_bytes
        if (at := (yield from sync.find_start(reader, 0, most + 1))) is not None:
            yield from parse_frames(reader, self._inner, at)
        elif len(reader.data) > most:
            raise FormatError("the MPEG-TS stream's audio is neither ADTS nor MPEG audio")

    def _begin(self, header: PesHeader) -> None:
        if self.first_timestamp is None:
            self.first_timestamp = header.timestamp
        if header.timestamp is not None and self._context.packets:
            self.schedule.set_clock(header.timestamp, self._inner.position + seconds_of(self._frames.data))

    def _add(self, payload: bytes | bytearray) -> None:
        self.size += len(payload)
        self._frames.push(payload)
        self._collect()

    def _pass_scrambled(self) -> None:
        self._scrambled_packets += 1
        if not self.size and self._scrambled_packets > 1:  # one may be damage
            raise FormatError("the MPEG-TS stream's audio is encrypted (scrambled)")
        super()._pass_scrambled()

    def end(self) -> None:
        self._frames.end()
        self._collect()
        self.schedule.flush()

    def _collect(self) -> None:
        context, inner = self._context, self._inner
        for event in inner.events:
            if isinstance(event, Header):
                self.header = replace(event, container="mpegts")
                context.found(self.header)
            elif isinstance(event, Problem):
                context.problem(event.kind, event.message)  # at an offset in the transport stream
            elif isinstance(event, Packet):
                self.schedule.release(event.position, event.duration)
                context.events.append(event)
            else:
                context.events.append(event)
        inner.events.clear()
        context.position = inner.position


class TagStream(PesStream):
    """Timed ID3. A PES packet may hold several tags, and a large tag takes several PES packets."""

    def __init__(self, context: Context, found: Callable[[TagFound, int | None], None]) -> None:
        super().__init__(context)
        self._found = found
        self._timestamp: int | None = None
        self._tag = bytearray()
        self._unsorted = bytearray()
        self._stream_id = 0
        self._has_cells: bool | None = None
        """Whether this PES packet wraps its data in metadata access unit cells; None until that shows."""
        self._cell_left = 0
        self._is_ignoring = True

    def _begin(self, header: PesHeader) -> None:
        self._stream_id, self._has_cells, self._cell_left = header.stream_id, None, 0
        if header.timestamp is not None or not self._tag:  # the later parts of a tag have none
            self._timestamp = header.timestamp
        self._unsorted.clear()
        self._is_ignoring = False

    def _lose(self, message: str) -> None:
        super()._lose(message)
        self._tag.clear()
        self._is_ignoring = True

    def _add(self, payload: bytes | bytearray) -> None:
        if self._is_ignoring:
            return
        data = self._unsorted
        data += payload
        if self._has_cells is None:
            if len(data) < _CELL_HEADER_SIZE + HEADER_SIZE and self._left != 0:
                return
            is_bare, is_wrapped = (ID3_HEADER.pattern.match(data, at) for at in (0, _CELL_HEADER_SIZE))
            if is_bare or is_wrapped:
                self._drop_unfinished()
            self._has_cells = not is_bare and bool(is_wrapped or self._stream_id == _METADATA_STREAM)
        while data and (not self._has_cells or self._cell_left or len(data) >= _CELL_HEADER_SIZE):
            if self._has_cells and not self._cell_left:
                self._cell_left = int.from_bytes(data[3:5])
                del data[:_CELL_HEADER_SIZE]
            size = min(self._cell_left, len(data)) if self._has_cells else len(data)
            self._tag += data[:size]
            self._cell_left -= size
            del data[:size]
        self._emit_whole_tags()

    def _emit_whole_tags(self) -> None:
        context, data = self._context, self._tag
        while data := data.lstrip(b"\0\xff") if data[:1] != b"I" else data:
            if len(data) < HEADER_SIZE and b"ID3".startswith(data[:3]):
                break
            if not ID3_HEADER.pattern.match(data):  # other metadata, such as KLV, has this stream type too
                data, self._is_ignoring = bytearray(), True
            elif (size := tag_size(data)) > context.limits.tag_bytes:
                context.problem("limit", f"an ID3v2 tag of {size} bytes is over Limits.tag_bytes")
                data, self._is_ignoring = bytearray(), True
            elif size <= len(data):
                self._found(read_id3(data[:size], context)[0], self._timestamp)
                del data[:size]
            else:
                break
        self._tag = data

    def _drop_unfinished(self) -> None:
        if len(self._tag) >= HEADER_SIZE:
            self._context.problem("truncated", "a timed ID3 tag is cut short")
            self._found(read_id3(self._tag, self._context)[0], None)
        self._tag = bytearray()

    def end(self) -> None:
        self._drop_unfinished()
