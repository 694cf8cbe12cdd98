"""One attempt to play what the user's function returns: a transport of their own."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

import anyio

from streamtag.errors import StreamtagError, TransportError
from streamtag.events import Connected, Disconnected, Event
from streamtag.sources.local import read_unnamed
from streamtag.sources.retry import Ending, Outcome
from streamtag.sources.session import Session
from streamtag.sources.sniff import PeekableReader
from streamtag.sources.targets import Factory, open_object
from streamtag.transports.base import describe
from streamtag.transports.files.objects import FileObject
from streamtag.transports.iterable import UsedGeneratorError


async def attempt_factory(
    factory: Factory, session: Session, expects_live: bool
) -> AsyncGenerator[Sequence[Event] | Outcome, None]:
    """Yield batches of events, and then one `Outcome`."""
    settings, played_before = session.settings, session.bodies_played
    name, is_connected, is_finite = settings.name, False, False
    error: StreamtagError | None = None
    try:
        async with open_object(factory, settings.object_timeout) as opened:
            is_finite = isinstance(opened, FileObject) and opened.can_seek
            reader = PeekableReader(opened, session.tee)
            if is_connected := bool(await reader.peek(1)):
                is_live = not is_finite and (settings.is_live or expects_live)
                yield [Connected(name, live=is_live, source=name)]
            if is_connected or reader.failure or not expects_live:
                async with aclosing(read_unnamed(session, reader)) as batches:
                    async for batch in batches:
                        yield batch
    except StreamtagError as failure:
        error = failure
    except (OSError, anyio.BrokenResourceError) as failure:
        reason = describe(failure) if isinstance(failure, OSError) else ""
        error = TransportError(reason or type(failure).__name__)
        error.__cause__ = failure

    played = session.bodies_played > played_before
    is_live = settings.is_live and not is_finite
    if error is None and not is_live:
        if is_connected:
            yield [Disconnected("the input is complete", None, True, source=name)]
        yield Outcome(Ending.FINISHED)
    elif error is None:
        yield Outcome(Ending.CLOSED, TransportError("the stream ended"), played, connected=is_connected)
    else:
        # Starting again would double a file, or the copy that `tee` is making of what may be one.
        would_double = is_connected and not is_live and (is_finite or session.tee is not None)
        if would_double or isinstance(error, UsedGeneratorError):
            ending = Ending.UNSUPPORTED
        elif isinstance(error, TransportError):
            ending = Outcome.of_error(error).ending
        else:
            ending, played = Outcome.of_error(error).ending if is_live else Ending.UNSUPPORTED, False
        yield Outcome(ending, error, played, connected=is_connected)
