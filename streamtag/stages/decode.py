"""From packets to samples."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import TYPE_CHECKING, cast

import anyio.lowlevel
import anyio.to_thread

from streamtag.errors import FormatError, LimitError, MissingExtraError, UnsupportedError
from streamtag.events import Event, Header, Packet, Problem
from streamtag.limits import DEFAULT_LIMITS, Limits, check_limits
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear

if TYPE_CHECKING:
    from streamtag.pcm.decoders import Decoder

_RUN = attrgetter("type", "source")


def decode(*, limits: Limits = DEFAULT_LIMITS) -> Stage[Event, Event]:
    """Replace `Packet` events with `PcmBlock` events, as soon as they come.

    streamtag decodes Vorbis and PCM itself. MPEG audio, AAC, Opus, FLAC, Speex, Musepack SV8, ALAC, AC-3 and
    E-AC-3 need PyAV, and raise `MissingExtraError` without it. Samples are trimmed as the packets say, and
    a packet's `silence` is played before it. A bad packet is a `Problem`. So is a bad header, a codec that
    has no decoder, or a container whose audio is not read, such as WAV; any packets are then passed over.

    Args:
        limits: Bounds on what a Vorbis setup header may ask for. The source's own do not reach this stage.
    """
    from streamtag.pcm.decoders import choose_decoder, silence_before  # loads NumPy

    check_limits(limits)

    async def start(header: Header, decoders: "dict[str, Decoder | None]") -> list[Event]:
        decoders[header.source] = None
        try:
            build, is_quick = choose_decoder(header, limits)
            # A thread only where it is needed: glibc keeps what each has freed, and a process would swell.
            await anyio.lowlevel.checkpoint()
            decoders[header.source] = build() if is_quick else await anyio.to_thread.run_sync(build)
        except MissingExtraError as error:
            error.source = header.source
            raise
        except UnsupportedError as error:
            return [Problem("unsupported", str(error), source=header.source, code="decode.no_decoder")]
        except FormatError as error:
            return [Problem("damaged", str(error), source=header.source, code="decode.bad_header")]
        except LimitError as error:
            return [Problem("limit", str(error), source=header.source, code="decode.header_too_large")]
        return []

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        decoders: dict[str, Decoder | None] = {}
        headers: dict[str, Header] = {}
        async for batch in batches:
            busy = False
            for (kind, source), group in groupby(batch, _RUN):
                run = list(group)
                if kind == Header.type:
                    yield run
                    headers[source] = cast(Header, run[-1])
                    if problems := await start(headers[source], decoders):
                        yield problems
                elif kind != Packet.type:
                    yield run
                elif source not in decoders:
                    decoders[source] = None
                    message = "packets cannot be decoded without their Header"
                    yield [Problem("lost", message, source=source, code="decode.no_header")]
                elif decoder := decoders[source]:
                    for step in _steps(cast(list[Packet], run), decoder.step or 1):
                        if busy:  # a batch may be minutes of audio, in one run or in many
                            await anyio.lowlevel.checkpoint()
                        busy = True
                        if step[0].silence:
                            for block in silence_before(step[0], headers[source]):
                                yield (block,)
                                await anyio.lowlevel.checkpoint()
                        if events := await _decode(decoder, step):
                            yield events

    return Stage(linear(transform), needs_packets="decode")


def _steps(packets: list[Packet], most: int) -> Iterator[list[Packet]]:
    """A packet that follows a silence starts a step of its own."""
    silences = [index for index, packet in enumerate(packets) if packet.silence]
    for start, end in pairwise([0, *silences, len(packets)]):
        for at in range(start, end, most):
            yield packets[at : min(at + most, end)]


async def _decode(decoder: "Decoder", packets: Sequence[Packet]) -> list[Event]:
    return (
        decoder.decode(packets) if decoder.step else await anyio.to_thread.run_sync(decoder.decode, packets)
    )
