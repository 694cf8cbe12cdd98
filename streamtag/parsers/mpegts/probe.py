"""The length of a long transport stream, from the timestamps at its two ends."""

from streamtag.parsers.mpegts.audio import AudioPesStream
from streamtag.parsers.mpegts.packets import PACKET_SIZE, payload_of, pid_of, read_pes_header, sync_marker
from streamtag.parsers.mpegts.timed_id3 import TICKS, WRAP, seconds_of
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_TAIL_SIZES = (64 << 10, 4 << 20)  # among video, audio can be far apart
_LARGEST_MISMATCH = 16


def skip_the_rest(
    reader: Reader, out: Output, audio: AudioPesStream, pid: int | None, stride: int
) -> Parse[None]:
    seen, end = reader.offset, None
    reader.expected_end = 0
    for size in _TAIL_SIZES:
        tail = yield from reader.tail(size, min(_TAIL_SIZES[-1], out.limits.tail_bytes))
        if (end := _end_time(tail, pid, stride)) is not None:
            break
    conclude(out, audio)
    duration = out.position * reader.offset / seen
    out.totals.estimated = True
    if end is not None and audio.first_timestamp is not None:
        span = (end - audio.first_timestamp) % WRAP / TICKS
        if duration / _LARGEST_MISMATCH < span < duration * _LARGEST_MISMATCH and span >= out.position:
            duration, out.totals.estimated = span, False  # else the clock was reset on the way
    if out.position:
        out.totals.duration, out.totals.audio_size = duration, round(audio.size * duration / out.position)


def conclude(out: Output, audio: AudioPesStream) -> None:
    if not (out.mode.probing and out.position):
        return
    out.totals.duration, out.totals.audio_size = out.position, audio.size
    measured = 8 * audio.size / out.position
    out.totals.variable_bitrate = any(abs(stated - measured) > measured / 50 for stated in audio.bitrates)


def _end_time(tail: bytes, pid: int | None, stride: int) -> float | None:
    """The last timestamp, and the frames that follow it."""
    if not (first := sync_marker(stride).pattern.search(tail)):
        return None
    timestamp, frames = None, bytearray()
    for start in range(first.start(), len(tail) - PACKET_SIZE + 1, stride):
        packet = tail[start : start + PACKET_SIZE]
        if packet[0] == 0x47 and pid_of(packet) == pid:
            payload = payload_of(packet)
            if packet[1] & 0x40 and (header := read_pes_header(payload)):
                payload = payload[header.size :]
                if header.timestamp is not None:
                    timestamp, frames = header.timestamp, bytearray()
            frames += payload
    return None if timestamp is None else timestamp + seconds_of(frames) * TICKS
