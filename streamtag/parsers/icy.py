"""ICY: audio with a metadata block after every `metaint` bytes."""

import re
from collections.abc import Callable
from dataclasses import replace

from streamtag.errors import FormatError, LimitError, ParserError, StreamtagError
from streamtag.events import TagFound
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.tags.icy import IcyBlock, read_icy_block
from streamtag.tags.track_follower import AdTimer

_UNIT = 16
_BLOCK_OPENING = re.compile(rb"[\0\s]*[A-Za-z][\w.-]*=|[\0\s]*\Z|[A-Za-z][\w.-]*\Z")
_TITLE_KEY = b"StreamTitle='"
_TITLE = Marker.of(_TITLE_KEY, len(_TITLE_KEY))
_SEARCH_STEP = 4096


def parse_icy(
    reader: Reader, out: Output, metaint: int, parse_audio: Callable[[Reader, Output], Parse[None]]
) -> Parse[None]:
    if metaint > out.limits.icy_metaint:
        raise LimitError(f"an icy-metaint of {metaint} is over Limits.icy_metaint")
    out.clock.may_estimate = not out.mode.packets
    return _IcyDemuxer(reader, out, metaint, Reader(lambda audio: parse_audio(audio, out))).run()


class _IcyDemuxer:
    """A run of audio stays in the reader until its block has been seen, in case the count has slipped."""

    def __init__(self, reader: Reader, out: Output, metaint: int, audio: Reader) -> None:
        self._reader = reader
        self._out = out
        self._metaint = metaint
        self._audio = audio
        self._audio_failure: StreamtagError | None = None
        self._audio_size = 0
        self._passed = 0
        """How much of the reader's data the audio parser has had."""
        self._last: tuple[bytes, TagFound] | None = None
        self._ad_timer = AdTimer()

    def run(self) -> Parse[None]:
        reader, due = self._reader, self._metaint
        while (yield from self._pass_audio(due)):
            if not reader.data[due] and reader.data[due - 1] not in b"\0;":  # cannot be a block's padding
                self._drop(due + 1)
                if self._ad_timer.is_running:
                    self._mark_empty_block()
            elif (yield from self._opens_block(due)):
                yield from self._read_block(due)
            else:
                yield from self._recover()
            if self._audio_size > self._out.limits.junk_bytes:
                self._give_up_if_empty()
        yield from self._wait_for_job()
        self._to_audio(self._audio.end)
        yield from self._wait_for_job()
        self._give_up_if_empty()

    def _give_up_if_empty(self) -> None:
        """Titles are worth having without the audio, but a stream with neither is an error."""
        if self._audio_failure and not self._out.recognised:
            raise self._audio_failure

    def _pass_audio(self, due: int) -> Parse[bool]:
        """Hand on the audio before index `due` as it comes; False if the stream ends before that byte."""
        reader = self._reader
        while True:
            self._pass(min(due, len(reader.data)))
            if self._out.job:
                yield from self._wait_for_job()
            if len(reader.data) > due or reader.ended:
                return len(reader.data) > due
            audio_can_wait = self._out.clock.estimate or self._audio_failure
            yield due + 1 if audio_can_wait else min(due + 1, self._passed + self._audio.needed)

    def _pass(self, end: int) -> None:
        if end > self._passed:
            run = self._reader.data[self._passed : end]
            self._passed = end
            self._audio_size += len(run)
            self._to_audio(lambda: self._audio.push(run))

    def _wait_for_job(self) -> Parse[None]:
        """The driver resumes this parser, so the audio's has to be resumed from here."""
        while self._out.job:
            yield 0
            self._to_audio(self._audio.resume)

    def _to_audio(self, action: Callable[[], None]) -> None:
        if self._audio_failure:
            return
        try:
            action()
        except ParserError:
            raise
        except (FormatError, LimitError) as error:
            self._audio_failure = error
            self._audio.data.clear()
            self._out.problem("unsupported", f"only titles can be read: {error}", 0, code="icy.titles_only")

    def _drop(self, size: int) -> None:
        self._reader.drop(size)
        self._passed = max(0, self._passed - size)

    def _opens_block(self, at: int) -> Parse[bool]:
        data = self._reader.data
        opening = yield from self._reader.peek(_UNIT if data[at] else 0, at + 1)
        if opening.startswith(_TITLE_KEY):
            return True
        title = data.rfind(_TITLE_KEY, max(1, at - 255 * _UNIT), at + 1 + len(opening))
        inside_a_block = 0 < title <= at < title + _UNIT * data[title - 1]
        return not inside_a_block and _BLOCK_OPENING.match(opening) is not None

    def _read_block(self, at: int) -> Parse[None]:
        out = self._out
        size = _UNIT * self._reader.data[at]
        block = yield from self._reader.peek(size, at + 1)
        self._drop(at + 1 + size)
        out.offset = self._audio_size
        if not size:
            self._mark_empty_block()
            return
        if len(block) < size and b"\0" not in block:
            out.problem("truncated", "the stream ends inside an ICY metadata block", code="icy.block_cut")
            return
        # Some servers repeat the title in every block; reading it once saves detecting its charset again.
        tag = self._last[1] if self._last and self._last[0] == block else read_icy_block(block, out)
        if tag is not None:
            self._last = block, tag
            out.emit(tag := replace(tag, position=self._position()))
            if not out.mode.packets:
                self._ad_timer.note(tag)

    def _mark_empty_block(self) -> None:
        if self._ad_timer.is_due(position := self._position()):
            block = IcyBlock({}, "utf-8", b"")
            self._out.emit(TagFound("icy", {}, native=block, position=position, source=self._out.source))

    def _position(self) -> float:
        clock = self._out.clock
        return clock.estimate(self._audio_size) if clock.estimate else clock.position

    def _recover(self) -> Parse[None]:
        """There is no block where one is due: it is damaged, or bytes were lost or added before it."""
        reader = self._reader
        end = self._metaint + 1 + _UNIT * reader.data[self._metaint]
        following = end + self._metaint
        title = yield from reader.find(_TITLE, 1, following + 2)
        if title == following + 1 or (title is None and reader.data[following : following + 1] == b"\0"):
            self._out.problem(
                "damaged", "an ICY metadata block cannot be read", self._audio_size, code="icy.bad_block"
            )
            self._drop(end)  # the count holds
            return
        self._out.problem(
            "damaged", "no ICY metadata block where one is due", self._audio_size, code="icy.block_missing"
        )
        while title is None and len(reader.data) > 1:
            searched = min(following + 1, len(reader.data) - 1)
            self._pass(searched)
            yield from self._wait_for_job()
            self._drop(searched)
            self._give_up_if_empty()
            following = _SEARCH_STEP
            title = yield from reader.find(_TITLE, 1, following + 2)
        if title is not None:
            self._pass(title - 1)
            yield from self._wait_for_job()
            yield from self._read_block(title - 1)
