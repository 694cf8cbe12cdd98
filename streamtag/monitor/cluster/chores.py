"""Work that is repeated for ever, through whatever happens to NATS."""

from collections.abc import Awaitable, Callable

import anyio

from streamtag.transports.nats.link import FAULTS, Link

_SECONDS_TO_RETRY = 0.5
_SECONDS_UNTIL_TROUBLE = 3.0


class Chores:
    """However many of them fail, `on_fault` hears once that there is trouble, and None once it is over."""

    def __init__(self, link: Link, on_fault: Callable[[str | None], None]) -> None:
        self._link = link
        self._on_fault = on_fault
        self._failing_since: dict[object, float] = {}
        self._is_in_trouble = False

    async def repeat(self, work: Callable[[], Awaitable[object]], pause: float = 0.0) -> None:
        while True:
            try:
                self._link.check()
                await work()
            except FAULTS as fault:
                since = self._failing_since.setdefault(work, anyio.current_time())
                if not self._is_in_trouble and anyio.current_time() - since >= _SECONDS_UNTIL_TROUBLE:
                    self._is_in_trouble = True
                    self._on_fault(self._link.explain(fault))
                await anyio.sleep(_SECONDS_TO_RETRY)
            else:
                self._failing_since.pop(work, None)
                if self._is_in_trouble and not self._failing_since:
                    self._is_in_trouble = False
                    self._on_fault(None)
                await anyio.sleep(pause)
