"""From packets to samples."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING, cast

import anyio.lowlevel
import anyio.to_thread

from streamtag.errors import FormatError, LimitError
from streamtag.events import Event, Header, Packet, Problem, ProblemKind
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear

if TYPE_CHECKING:
    from streamtag.pcm.decoders import Decoder

_RUN = attrgetter("type", "source")


def decode(*, limits: Limits = DEFAULT_LIMITS) -> Stage[Event, Event]:
    """Replace `Packet` events with `PcmBlock` events, as soon as they come.

    Vorbis is decoded by streamtag itself; MPEG audio, AAC, Opus and FLAC need PyAV. A bad packet is a
    `Problem`, and so is a bad header, whose packets are then passed over.
    """
    from streamtag.pcm.decoders import MissingDecoderError, decoder_for  # loads NumPy

    async def start(header: Header, decoders: "dict[str, Decoder | None]") -> list[Event]:
        decoders[header.source] = None
        try:
            # In a thread, since the first may load PyAV, and a header may ask for large tables.
            decoders[header.source] = await anyio.to_thread.run_sync(decoder_for, header, limits)
        except MissingDecoderError as error:
            error.source = header.source
            raise
        except (FormatError, LimitError) as error:
            kind: ProblemKind = "limit" if isinstance(error, LimitError) else "damaged"
            return [Problem(kind, str(error), source=header.source)]
        return []

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        decoders: dict[str, Decoder | None] = {}
        async for batch in batches:
            busy = False
            for (kind, source), group in groupby(batch, _RUN):
                run = list(group)
                if kind == Header.type:
                    yield run
                    if problems := await start(cast(Header, run[-1]), decoders):
                        yield problems
                elif kind != Packet.type:
                    yield run
                elif source not in decoders:
                    decoders[source] = None
                    yield [Problem("lost", "packets cannot be decoded without their Header", source=source)]
                elif decoder := decoders[source]:
                    for at in range(0, len(run), decoder.step or 1):
                        if busy:  # a batch may be minutes of audio, in one run or in many
                            await anyio.lowlevel.checkpoint()
                        busy = True
                        if events := await _step(decoder, cast(list[Packet], run), at):
                            yield events

    return Stage(linear(transform))


async def _step(decoder: "Decoder", packets: Sequence[Packet], at: int) -> list[Event]:
    if not decoder.step:
        return await anyio.to_thread.run_sync(decoder.decode, packets[at : at + 1])
    return decoder.decode(packets[at : at + decoder.step])
