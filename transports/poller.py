"""Waiting on many sockets at once, and waking their readers in groups. Needs epoll.

A reader that wakes alone runs on cold caches, at several times the cost of one that follows another.
"""

import math
import select
from dataclasses import dataclass

import anyio
from anyio.lowlevel import RunVar

AVAILABLE = hasattr(select, "epoll")
_CROWD = 32
_REST = 0.05
"""With a crowd waiting, the seconds between looks at the sockets."""
_HURRY = 0.5
"""For how long after a reader that cannot wait the rests stay short: its next step is likely to follow."""

_current: RunVar["_Poller | None"] = RunVar("poller", None)
_long_rest = RunVar("long_rest", _REST)


def allow_delay(seconds: float) -> None:
    """In this event loop, a crowd of readers that all `can_wait` may be woken this late, in larger groups."""
    _long_rest.set(seconds)


async def readable(descriptor: int, seconds: float, *, can_wait: bool = False) -> bool:
    """Wait until a read would not block; False if `seconds` pass first."""
    if (poller := _current.get()) is None:
        _current.set(poller := _Poller())
    if not can_wait:
        poller.hurries_until = anyio.current_time() + _HURRY
    return await poller.wait(descriptor, seconds)


@dataclass(slots=True)
class _Waiter:
    deadline: float
    woken: anyio.Event
    readable: bool | None = None


class _Poller:
    """Has no task of its own: one of the waiters leads, and hands over when it leaves."""

    def __init__(self) -> None:
        self.hurries_until = -math.inf
        self._epoll = select.epoll()
        self._waiters: dict[int, _Waiter] = {}
        self._leader: _Waiter | None = None
        self._alarm = anyio.CancelScope()
        self._earliest = math.inf
        """No waiter's deadline is before this."""

    async def wait(self, descriptor: int, seconds: float) -> bool:
        waiter = _Waiter(anyio.current_time() + seconds, anyio.Event())
        try:
            self._epoll.register(descriptor, select.EPOLLIN | select.EPOLLONESHOT)
            self._waiters[descriptor] = waiter
            if waiter.deadline < self._earliest:
                self._alarm.deadline = self._earliest = waiter.deadline
            if self._leader is None:
                self._leader = waiter
            else:
                await waiter.woken.wait()
            while waiter.readable is None:
                await self._look()
            return waiter.readable
        finally:
            self._leave(descriptor, waiter)

    async def _look(self) -> None:
        if len(self._waiters) >= _CROWD:
            await anyio.sleep(_REST if anyio.current_time() < self.hurries_until else _long_rest.get())
        else:
            await anyio.lowlevel.checkpoint()
        if not (ready := self._epoll.poll(0)):
            with anyio.CancelScope(deadline=self._earliest) as self._alarm:
                await anyio.wait_readable(self._epoll)
            ready = self._epoll.poll(0)
        for descriptor, _ in ready:
            waiter = self._waiters[descriptor]
            waiter.readable = True
            waiter.woken.set()
        if (now := anyio.current_time()) >= self._earliest:
            self._expire(now)

    def _expire(self, now: float) -> None:
        self._earliest = math.inf
        for waiter in self._waiters.values():
            if waiter.deadline > now:
                self._earliest = min(self._earliest, waiter.deadline)
            elif waiter.readable is None:
                waiter.readable = False
                waiter.woken.set()

    def _leave(self, descriptor: int, waiter: _Waiter) -> None:
        if self._waiters.pop(descriptor, None):
            self._epoll.unregister(descriptor)
        if not self._waiters:
            self._epoll.close()
            _current.set(None)
        elif self._leader is waiter:
            # The newest is likely to stay longest.
            self._leader = next(reversed(self._waiters.values()))
            self._leader.woken.set()
