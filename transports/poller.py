"""Waiting on many sockets at once, and waking their readers in groups. Needs epoll.

A reader that wakes alone runs on cold caches, at several times the cost of one that follows another.
"""

import math
import select
from dataclasses import dataclass

import anyio
from anyio.lowlevel import RunVar

AVAILABLE = hasattr(select, "epoll")
_BATCH_THRESHOLD = 32
_POLL_INTERVAL = 0.05
"""The seconds between polls, when at least `_BATCH_THRESHOLD` readers are waiting."""
_URGENT_SECONDS = 0.5
"""How long the interval stays short after a reader that cannot wait, since it will probably read again."""

_current: RunVar["_Poller | None"] = RunVar("poller", None)
_relaxed_interval = RunVar("long_rest", _POLL_INTERVAL)


def allow_delay(seconds: float) -> None:
    """In this event loop, poll at this longer interval while every reader `can_wait`."""
    _relaxed_interval.set(seconds)


async def readable(descriptor: int, seconds: float, *, can_wait: bool = False) -> bool:
    """Wait until a read would not block; False if `seconds` pass first."""
    if (poller := _current.get()) is None:
        _current.set(poller := _Poller())
    if not can_wait:
        poller.urgent_until = anyio.current_time() + _URGENT_SECONDS
    return await poller.wait(descriptor, seconds)


@dataclass(slots=True)
class _Waiter:
    deadline: float
    woken: anyio.Event
    readable: bool | None = None


class _Poller:
    """One epoll for all readers. One waiter, the leader, polls for the others and hands over when done."""

    def __init__(self) -> None:
        self.urgent_until = -math.inf
        self._epoll = select.epoll()
        self._waiters: dict[int, _Waiter] = {}
        self._leader: _Waiter | None = None
        self._timeout = anyio.CancelScope()
        self._earliest = math.inf
        """No waiter's deadline is before this."""

    async def wait(self, descriptor: int, seconds: float) -> bool:
        waiter = _Waiter(anyio.current_time() + seconds, anyio.Event())
        try:
            self._epoll.register(descriptor, select.EPOLLIN | select.EPOLLONESHOT)
            self._waiters[descriptor] = waiter
            if waiter.deadline < self._earliest:
                self._timeout.deadline = self._earliest = waiter.deadline
            if self._leader is None:
                self._leader = waiter
            else:
                await waiter.woken.wait()
            while waiter.readable is None:
                await self._poll()
            return waiter.readable
        finally:
            self._remove(descriptor, waiter)

    async def _poll(self) -> None:
        if len(self._waiters) >= _BATCH_THRESHOLD:
            await anyio.sleep(
                _POLL_INTERVAL if anyio.current_time() < self.urgent_until else _relaxed_interval.get()
            )
        else:
            await anyio.lowlevel.checkpoint()
        if not (ready := self._epoll.poll(0)):
            with anyio.CancelScope(deadline=self._earliest) as self._timeout:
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

    def _remove(self, descriptor: int, waiter: _Waiter) -> None:
        if self._waiters.pop(descriptor, None):
            self._epoll.unregister(descriptor)
        if not self._waiters:
            self._epoll.close()
            _current.set(None)
        elif self._leader is waiter:
            # The newest is likely to stay longest.
            self._leader = next(reversed(self._waiters.values()))
            self._leader.woken.set()
