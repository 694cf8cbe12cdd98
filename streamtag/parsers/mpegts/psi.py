"""The tables that say what a transport stream carries: the PAT lists programs, and a PMT describes one."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from streamtag.parsers.output import Output

_PAT, _PMT, _STUFFING = 0, 2, 0xFF
_SHORTEST_SECTION = 12
_PAYLOAD_SIZE = 184
_REPEATS_TO_WAIT = 3
_MOST_PROGRAMS = 256
_MOST_TAG_STREAMS = 4
_AUDIO = {0x03, 0x04, 0x0F}
_PRIVATE, _METADATA = 0x06, 0x15
_FOREIGN_AUDIO = {
    0x11: "AAC in LATM", 0x1C: "raw MPEG-4 audio", 0x2D: "MPEG-H", 0x80: "LPCM", 0x81: "AC-3",
    0x82: "DTS", 0x83: "TrueHD", 0x84: "E-AC-3", 0x85: "DTS", 0x86: "DTS", 0x87: "E-AC-3", 0x8A: "DTS",
    0xA1: "E-AC-3", 0xA2: "DTS", 0xC1: "AC-3 encrypted with SAMPLE-AES",
    0xC2: "E-AC-3 encrypted with SAMPLE-AES", 0xCF: "AAC encrypted with SAMPLE-AES",
}  # fmt: skip
_UNREADABLE = {0x1C, 0x2D, 0xC1, 0xC2, 0xCF}
_ONLY_ON_BLU_RAY = {0x80, 0x84, 0x85, 0x86, 0xA1, 0xA2}  # elsewhere they are video, or cues for adverts
_BLU_RAY_AUDIO_PIDS = range(0x1100, 0x1120)
_DVB_AUDIO = {0x6A: "AC-3", 0x7A: "E-AC-3", 0x7B: "DTS"}
_REGISTERED_AUDIO = {
    b"AC-3": "AC-3",
    b"EAC3": "E-AC-3",
    b"Opus": "Opus",
    b"BSSD": "SMPTE 302M",
    b"DTS1": "DTS",
    b"DTS2": "DTS",
    b"DTS3": "DTS",
}
_REGISTRATION, _LANGUAGE, _METADATA_DESCRIPTOR = 0x05, 0x0A, 0x26
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class ForeignAudio(NamedTuple):
    """A stream that is neither ADTS nor MPEG audio."""

    name: str
    pid: int
    description: bytes | None
    """The body of a PMT with only this stream. None if FFmpeg cannot read it either."""


class Program(NamedTuple):
    """Its streams, by PID."""

    audio: int | None
    tags: tuple[int, ...]
    foreign_audio: ForeignAudio | None
    """The first that can be read, or else the first."""


class ProgramTables:
    """Follows the PAT and the PMTs, and chooses the program to play."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self.pids = {0}
        self._unfinished: dict[int, bytearray] = {}
        self._last: dict[int, bytes] = {}
        self._listed: dict[int, dict[int, int]] = {}
        """For each section of the PAT, the PID of each program's PMT."""
        self._programs: dict[int, Program] = {}
        self._chosen = 0
        self._repeats = 0
        """Of PMTs since the PAT changed. A recording may list programs that it does not hold."""

    def take(self, pid: int, is_start: bool, payload: bytes | bytearray) -> bool:
        """Whether a table has changed."""
        if not (is_start and payload):
            return self._extend(pid, payload)
        changed = self._extend(pid, payload[1 : 1 + payload[0]])
        self._unfinished[pid] = bytearray()
        return self._extend(pid, payload[1 + payload[0] :]) or changed

    def choose(self) -> Program | None:
        """The first program with audio, kept while it has some. None while one may yet be described."""
        listed = [number for section in self._listed.values() for number in section]
        known = {number: self._programs[number] for number in listed if number in self._programs}
        for number in (self._chosen, *known):
            if number in known and known[number].audio is not None:
                self._chosen = number
                return known[number]
        if len(known) < len(set(listed)) and self._repeats < _REPEATS_TO_WAIT * max(1, len(known)):
            return None
        return max(known.values(), key=_preference, default=None)

    def _extend(self, pid: int, part: bytes | bytearray) -> bool:
        if (data := self._unfinished.get(pid)) is None:
            return False
        data += part
        changed = False
        while len(data) >= 3 and data[0] != _STUFFING and len(data) >= (size := 3 + _length(data, 1)):
            changed |= self._read(pid, bytes(data[:size]))
            del data[:size]
        if not data or data[0] == _STUFFING:
            del self._unfinished[pid]
        return changed

    def _read(self, pid: int, section: bytes) -> bool:
        # By content, not by version: an encoder that restarts gives its new tables version 0 again.
        if section[0] != (_PMT if pid else _PAT):
            return False
        if section == self._last.get(pid):
            self._repeats += bool(pid)
            return bool(pid) and self._repeats == _REPEATS_TO_WAIT * len(self._programs)
        if len(section) < _SHORTEST_SECTION or not _is_intact(section):
            self._out.problem(
                "damaged", f"an MPEG-TS {'PMT' if pid else 'PAT'} fails its checksum", code="mpegts.bad_table"
            )
            return False
        if not section[5] & 1:  # not yet in force
            return False
        number, body = int.from_bytes(section[3:5]), section[8:-4]
        if pid == 0:
            self._list(section[6], section[7], body)
        elif any(listed.get(number) == pid for listed in self._listed.values()):
            self._programs[number] = _read_program(body)
        self._last[pid] = section
        return True

    def _list(self, index: int, last_index: int, body: bytes) -> None:
        others = {key: each for key, each in self._listed.items() if key <= last_index and key != index}
        room = max(0, _MOST_PROGRAMS - sum(map(len, others.values())))
        rows = struct.iter_unpack(">HH", body[: 4 * min(room, len(body) // 4)])
        self._listed = {**others, index: {number: pid & 0x1FFF for number, pid in rows if number}}
        pids = {number: pid for listed in self._listed.values() for number, pid in listed.items()}
        self.pids = {0, *pids.values()}
        self._programs = {number: each for number, each in self._programs.items() if number in pids}
        self._last.clear()
        self._repeats = 0


def _preference(program: Program) -> tuple[bool, ...]:
    foreign = program.foreign_audio
    return bool(foreign and foreign.description), bool(program.tags), bool(foreign)


def table_packets(audio: ForeignAudio) -> bytes:
    """A PAT and a PMT for one program with only this stream."""
    pmt_pid = 0x1000 + (audio.pid == 0x1000)
    pat = _section_packets(0, _PAT, struct.pack(">HH", 1, 0xE000 | pmt_pid))
    return pat + _section_packets(pmt_pid, _PMT, audio.description or b"")


def _section_packets(pid: int, table: int, body: bytes) -> bytes:
    section = struct.pack(">BHHBH", table, 0xB000 | len(body) + 9, 1, 0xC1, 0) + body
    crc = zlib.crc32(section.translate(_MIRRORED)) ^ 0xFFFFFFFF
    payload = b"\0" + section + crc.to_bytes(4, "little").translate(_MIRRORED)
    return b"".join(
        struct.pack(">BHB", 0x47, pid | (0 if at else 0x4000), 0x10 | count & 15)
        + payload[at : at + _PAYLOAD_SIZE].ljust(_PAYLOAD_SIZE, b"\xff")
        for count, at in enumerate(range(0, len(payload), _PAYLOAD_SIZE))
    )


def _is_intact(section: bytes) -> bool:
    """MPEG's CRC is zlib's with the bits in the other order."""
    return zlib.crc32(section.translate(_MIRRORED)) == 0xFFFFFFFF


def _length(data: bytes | bytearray, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0xFFF


def _read_program(body: bytes) -> Program:
    audio: list[int] = []
    tags: list[int] = []
    unlabelled: list[int] = []
    foreign: list[ForeignAudio] = []
    at = streams_start = 4 + _length(body, 2)
    is_blu_ray = any(tag == _REGISTRATION and data[:4] == b"HDMV" for tag, data in _descriptors(body[4:at]))
    audio_pids = _BLU_RAY_AUDIO_PIDS if is_blu_ray else ()
    while at + 5 <= len(body):
        kind, pid = body[at], int.from_bytes(body[at + 1 : at + 3]) & 0x1FFF
        start, at = at + 5, at + 5 + _length(body, at + 3)
        descriptors = list(_descriptors(body[start:at])) if kind == _PRIVATE else []
        if kind in _AUDIO:
            audio.append(pid)
        elif kind == _METADATA or any(
            tag in (_REGISTRATION, _METADATA_DESCRIPTOR) and b"ID3 " in data for tag, data in descriptors
        ):
            tags.append(pid)
        elif kind == _PRIVATE and pid in audio_pids and all(tag == _LANGUAGE for tag, _ in descriptors):
            unlabelled.append(pid)  # Blu-ray has no type for AAC or MPEG audio, so FFmpeg writes them thus
        name = _FOREIGN_AUDIO.get(kind) if is_blu_ray or kind not in _ONLY_ON_BLU_RAY else None
        for tag, data in descriptors:
            name = name or (_REGISTERED_AUDIO.get(data[:4]) if tag == _REGISTRATION else _DVB_AUDIO.get(tag))
        if name:
            description = None if kind in _UNREADABLE else body[:streams_start] + body[start - 5 : at]
            foreign.append(ForeignAudio(name, pid, description))
    first_foreign = max(foreign, key=lambda each: bool(each.description), default=None)
    return Program(next(iter(audio + unlabelled), None), tuple(tags[:_MOST_TAG_STREAMS]), first_foreign)


def _descriptors(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 2 <= len(data):
        end = at + 2 + data[at + 1]
        yield data[at], data[at + 2 : end]
        at = end
