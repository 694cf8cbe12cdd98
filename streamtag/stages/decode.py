"""From packets to samples."""

import logging
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import TYPE_CHECKING, cast

import anyio.lowlevel

from streamtag.errors import FormatError, LimitError, MissingExtraError, StreamtagError, UnsupportedError
from streamtag.events import Disconnected, Event, Header, Packet, PcmBlock, Problem, ProblemKind, SourceEnded
from streamtag.limits import DEFAULT_LIMITS, Limits, check_limits
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.stages.pool import import_in_pool, import_unless_in_loop, run_in_pool
from streamtag.stages.tracks import attach_tracks
from streamtag.transports.http.url import loggable

if TYPE_CHECKING:
    from streamtag.pcm.decoders import Decoder

_log = logging.getLogger(__name__)
_RUN = attrgetter("__class__", "source")
_DECODERS = "streamtag.pcm.decoders"  # loads NumPy
_SHARE_ON_LOOP = 0.25  # of a step: about a millisecond, which is not worth the trip to a thread


def decode(*, limits: Limits = DEFAULT_LIMITS) -> Stage[Event, Event]:
    """Replace `Packet` events with `PcmBlock` events, as soon as they come.

    streamtag decodes Vorbis and uncompressed samples itself. Other codecs need PyAV, and raise
    `MissingExtraError` without it. Samples are trimmed as the packets say, and a packet's `silence` is played
    before it. A bad packet is a `Problem`. So is a bad header or a codec that has no decoder; its packets
    are then passed over. A source that ends without having given any samples logs a warning that says why.

    A few packets are decoded at once on the event loop, and more in a small pool of threads.

    Args:
        limits: Bounds on what a Vorbis setup header may ask for. The source's own do not reach this stage.
    """
    return decoding_stage(limits, warns=True)


def decoding_stage(limits: Limits, *, warns: bool) -> Stage[Event, Event]:
    """`warns` is false for a caller that reports by itself that there were no samples."""
    check_limits(limits)
    import_unless_in_loop(_DECODERS)

    def warn_if_silent(source: _SourceDecoder) -> None:
        if warns:
            source.warn_if_silent()

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        await import_in_pool(_DECODERS)
        sources: dict[str, _SourceDecoder] = {}
        try:
            async for batch in batches:
                is_busy = False
                for (kind, name), group in groupby(batch, _RUN):
                    run = list(group)
                    source = sources.get(name) or sources.setdefault(name, _SourceDecoder(name, limits))
                    if issubclass(kind, Packet):
                        for step in _steps(cast(list[Packet], run), source.step):
                            if is_busy:  # a batch may be minutes of audio, in one run or in many
                                await anyio.lowlevel.checkpoint()
                            is_busy = True
                            for block in source.silence_before(step[0]):
                                yield (block,)
                                await anyio.lowlevel.checkpoint()
                            if events := await source.decode(step):
                                yield events
                    elif issubclass(kind, Header):
                        yield source.finish() + run
                        if problems := await source.start(cast(Header, run[-1])):
                            yield problems
                    elif issubclass(kind, Disconnected):
                        yield source.finish() + run
                        if issubclass(kind, SourceEnded):
                            warn_if_silent(sources.pop(name))
                    else:
                        yield source.note(run)
        except StreamtagError:
            for source in sources.values():
                if events := source.finish():
                    yield events
            raise
        for source in sources.values():
            if events := source.finish():
                yield events
            warn_if_silent(source)

    return Stage(linear(transform), needs_packets="decode") | attach_tracks


class _SourceDecoder:
    """The decoder of one source's latest `Header`, and whether the source has given any samples."""

    def __init__(self, name: str, limits: Limits) -> None:
        self._name, self._limits = name, limits
        self._header: Header | None = None
        self._decoder: Decoder | None = None
        self._is_refused = False
        """Whether packets are passed over, for a reason that has been reported."""
        self._has_samples = False
        self._problem: Problem | None = None
        """The best reason for having none."""

    @property
    def step(self) -> int:
        """How many packets to decode at a time."""
        return max(1, self._decoder.step) if self._decoder else sys.maxsize

    async def start(self, header: Header) -> list[Event]:
        from streamtag.pcm.decoders import choose_decoder

        self._header, self._decoder, self._is_refused = header, None, False
        try:
            build, is_quick = choose_decoder(header, self._limits)
            # A thread only where it is needed: glibc keeps what each has freed.
            await anyio.lowlevel.checkpoint()
            self._decoder = build() if is_quick else await run_in_pool(build)
        except MissingExtraError as error:
            error.source = self._name
            raise
        except UnsupportedError as error:
            return self._refuse("unsupported", str(error), code="decode.no_decoder")
        except FormatError as error:
            return self._refuse("damaged", str(error), code="decode.bad_header")
        except LimitError as error:
            return self._refuse("limit", str(error), code="decode.header_too_large")
        return []

    def silence_before(self, packet: Packet) -> Iterable[PcmBlock]:
        if not (packet.silence and self._header and self._decoder):
            return ()
        from streamtag.pcm.decoders import silence_before

        return silence_before(packet, self._header)

    async def decode(self, packets: Sequence[Packet]) -> list[Event]:
        if decoder := self._decoder:
            if decoder.is_cheap or len(packets) <= math.ceil(decoder.step * _SHARE_ON_LOOP):
                return self.note(decoder.decode(packets))
            return self.note(await run_in_pool(decoder.decode, packets))
        if self._is_refused:
            return []
        return self._refuse("lost", "packets cannot be decoded without their Header", code="decode.no_header")

    def finish(self) -> list[Event]:
        return self.note(self._decoder.finish()) if self._decoder else []

    def note(self, events: list[Event]) -> list[Event]:
        if not self._has_samples:
            self._has_samples = any(isinstance(event, PcmBlock) for event in events)
            self._problem = self._problem or next(
                (each for each in events if isinstance(each, Problem)), None
            )
        return events

    def warn_if_silent(self) -> None:
        if not self._has_samples and (self._header or self._problem):
            reason = self._problem.message if self._problem else "it has a header, but holds no audio"
            _log.warning("%s: no samples were decoded: %s", loggable(self._name), loggable(reason))

    def _refuse(self, kind: ProblemKind, message: str, *, code: str) -> list[Event]:
        self._is_refused, self._problem = True, Problem(kind, message, source=self._name, code=code)
        return [self._problem]


def _steps(packets: list[Packet], most: int) -> Iterator[list[Packet]]:
    """A packet that follows a silence starts a step, and one whose end is trimmed ends one."""
    marked = [index for index, packet in enumerate(packets) if packet.silence or packet.trim_end]
    edges = {index for index in marked if packets[index].silence} | {
        index + 1 for index in marked if packets[index].trim_end
    }
    for start, end in pairwise([0, *sorted(edges), len(packets)]):
        count = math.ceil((end - start) / most)  # of equal size, so that no small rest is left for the loop
        cuts = [start + (end - start) * number // count for number in range(count)]
        yield from (packets[first:last] for first, last in pairwise([*cuts, end]))
