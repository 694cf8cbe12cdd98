"""The audio stream of an ASF file: joining its payloads into `Packet` events, and timing them."""

from streamtag.parsers.asf.packets import AudioSpread, Payload
from streamtag.parsers.asf.properties import AsfStream
from streamtag.parsers.output import Output

_LONGEST_OBJECT = 10  # seconds; a longer step in time is a discontinuity
_WMA_LOSSLESS = 0x163
_WMA = (0x0A, 0x160, 0x161, 0x162, _WMA_LOSSLESS)


class AudioTrack:
    """ASF states when a media object starts, but not how long it is. So each is held until the next comes."""

    def __init__(self, out: Output, stream: AsfStream) -> None:
        self._out = out
        self._stream = stream
        self._rate = stream.sample_rate or 1000
        self._spread = AudioSpread.read(stream.error_correction)
        self._first: Payload | None = None
        self._fragments = bytearray()
        self._held = b""
        self._held_time = 0
        self._last_samples = 0
        self._samples = 0
        self._has_gap = True  # a stream may be joined in the middle of a media object

    def add(self, payload: Payload) -> None:
        data, offset, size, time = payload
        first = self._first
        if first and (offset != len(self._fragments) or size != first.object_size):
            self._report_loss()
            first = None
        if size > self._out.limits.packet_bytes:
            if not offset:
                message = f"an ASF media object of {size} bytes is over Limits.packet_bytes"
                self._out.problem("limit", message, code="asf.media_object_too_large")
            self.interrupt()
        elif offset + len(data) > size or (offset and not first):
            self._report_loss()
        elif len(data) == size:
            self._add_object(data, time)
        else:
            self._first = first = first or payload
            self._fragments += data
            if len(self._fragments) == size:
                self._add_object(bytes(self._fragments), first.time)

    def interrupt(self) -> None:
        """Payloads were lost, and that has been reported."""
        self._first, self._has_gap = None, True
        self._fragments.clear()

    def jump(self, first_time: int, time: int) -> None:
        """Start at `time`, in a stream that began at `first_time`."""
        self._advance(self._to_samples(time) - self._to_samples(first_time))

    def finish(self, stated: float | None, *, is_plausible: bool, is_cut: bool) -> None:
        """The last media object ends where the header says, if it can be that long.

        `is_plausible`: the size of the data agrees with the `stated` duration.
        """
        if self._first and is_cut:
            self._add_beginning(self._first.time)
        elif self._first:
            self._report_loss()
        if not self._held:
            return
        samples = self._usual_samples()
        if stated and not is_cut:
            # A block of WMA holds any number of frames, and the last is often a long silence.
            is_open = is_plausible and self._stream.format_tag in _WMA
            longest = _LONGEST_OBJECT * self._rate if is_open else 2 * samples
            if 0 < (left := round(stated * self._rate) - self._samples) <= longest:
                samples = left
        self._emit(samples)

    def _add_beginning(self, time: int) -> None:
        """Of a media object that the input ends in. Only WMA Lossless decodes a part of a block."""
        block = 1 if self._stream.format_tag == _WMA_LOSSLESS else self._stream.block_align
        if block and not self._spread:
            self._add_object(bytes(self._fragments[: len(self._fragments) // block * block]), time)

    def _add_object(self, data: bytes, time: int) -> None:
        if self._first:
            self._first = None
            self._fragments.clear()
        if not data:
            return
        if self._held:
            step = self._to_samples(time) - self._to_samples(self._held_time)
            if not 0 <= step <= _LONGEST_OBJECT * self._rate:
                self._emit(self._usual_samples())
            elif self._has_gap:
                self._emit(samples := min(step, self._usual_samples()))
                self._advance(step - samples)
            else:
                self._emit(step)
        self._held = self._spread.descramble(data) if self._spread and self._out.mode.packets else data
        self._held_time, self._has_gap = time, False

    def _usual_samples(self) -> int:
        """For the held object, where the time of the next does not tell."""
        byte_rate = self._stream.byte_rate
        by_size = round(len(self._held) * self._rate / byte_rate) if byte_rate else 0
        is_pcm = byte_rate == self._stream.block_align * self._rate
        return min(by_size if is_pcm else self._last_samples or by_size, _LONGEST_OBJECT * self._rate)

    def _emit(self, samples: int) -> None:
        self._out.packet(self._held, samples / self._rate)
        self._samples += samples
        self._last_samples = samples

    def _advance(self, samples: int) -> None:
        self._out.advance(samples / self._rate)
        self._samples += samples

    def _to_samples(self, time: int) -> int:
        return (time * self._rate + 500) // 1000

    def _report_loss(self) -> None:
        if not self._has_gap:
            self._out.problem(
                "lost", "a fragment of an ASF media object is missing", code="asf.fragment_missing"
            )
        self.interrupt()
