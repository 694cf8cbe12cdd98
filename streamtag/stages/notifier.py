"""Waking the tasks that wait for something to change."""

from collections.abc import Callable

import anyio


class Notifier:
    """Wakes waiting tasks. Unlike `anyio.Event` it can be reused, and unlike `Condition` it needs no lock."""

    def __init__(self) -> None:
        self._event: anyio.Event | None = None

    def notify_all(self) -> None:
        if self._event:
            self._event.set()
            self._event = None

    async def wait(self) -> None:
        self._event = self._event or anyio.Event()
        await self._event.wait()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self.wait()
