"""Waking the tasks that wait for something to change."""

from collections.abc import Callable

import anyio


class Bell:
    """Unlike an `anyio.Event` it can ring again, and unlike a `Condition` it needs no lock."""

    def __init__(self) -> None:
        self._rung: anyio.Event | None = None

    def ring(self) -> None:
        if self._rung:
            self._rung.set()
            self._rung = None

    async def wait(self) -> None:
        self._rung = self._rung or anyio.Event()
        await self._rung.wait()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self.wait()
