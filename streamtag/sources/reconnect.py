"""The reconnection loop: run an attempt, decide from its outcome, and wait."""

import logging
import os
import random
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import AsyncExitStack, aclosing

import anyio

from streamtag.events import Disconnected, Event
from streamtag.pipeline import BatchGenerator
from streamtag.sources.attempt import Attempt
from streamtag.sources.hls.player import HlsState
from streamtag.sources.retry import Outcome, Retry, RetryHistory, Stop, decide
from streamtag.sources.session import Session
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)


def follow(target: str | os.PathLike[str], session: Session, stack: AsyncExitStack) -> BatchGenerator[Event]:
    """Every attempt starts from `target` itself, since the URLs that it leads to may expire."""
    hls = HlsState(session)
    stack.push_async_callback(hls.feeder.aclose)
    return run_attempts(lambda live: Attempt(target, session, hls, expects_live=live).run(), session)


async def run_attempts(
    attempt: Callable[[bool], AsyncGenerator[Sequence[Event] | Outcome, None]], session: Session
) -> BatchGenerator[Event]:
    """`attempt` is told whether the stream has played before."""
    name, backoff = session.settings.name, session.settings.backoff
    history = RetryHistory()
    while True:
        async with aclosing(attempt(history.has_worked)) as items:
            async for item in items:
                if not isinstance(item, Outcome):
                    yield item
        assert isinstance(item, Outcome)
        decision = decide(item, history, backoff, random.random())
        if isinstance(decision, Stop):
            if item.error:
                _log.info("%s: %s; the source ends", loggable(name), loggable(item.error.reason))
                if item.connected:
                    yield [Disconnected(item.error.reason, source=name)]
            if decision.error:
                raise decision.error
            return
        del item  # its traceback holds buffers, and thousands of stations may be waiting
        if isinstance(decision, Retry):
            reason, delay, history = decision.reason, decision.delay, decision.history
            _log.info("%s: %s; retry %d in %.1f s", loggable(name), loggable(reason), history.retries, delay)
            yield [Disconnected(reason, delay, source=name)]
            await anyio.sleep(delay)
