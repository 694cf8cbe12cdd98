"""The bounded queue between two tasks of a pipeline."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, Literal, TypeAlias, TypeVar

import anyio

from streamtag.events import Packet, PcmBlock, SourceEnded
from streamtag.stages.notifier import Notifier

T = TypeVar("T")
Overflow: TypeAlias = Literal["wait", "drop_oldest", "drop_newest", "drop_audio"]
_AUDIO = Packet, PcmBlock
_ROOM_FOR_KEPT_ITEMS = 256


class Queue(Generic[T]):
    """Items go in one by one, and come out as a batch of all that are waiting."""

    def __init__(self, size: int, overflow: Overflow, on_drop: Callable[[T], object] | None) -> None:
        self._size, self._overflow, self._on_drop = size, overflow, on_drop
        self._items: deque[T] = deque()
        self._droppable = 0
        """How many of the items may be dropped."""
        self._room_for_others = size if overflow == "wait" else max(size, _ROOM_FOR_KEPT_ITEMS)
        self._changed = Notifier()
        self._turn = anyio.Lock(fast_acquire=True)
        self._closed = False
        self._receiver_is_idle = False
        self._error: Exception | None = None

    async def put(self, batch: Sequence[T]) -> None:
        async with self._turn:  # first come, first served, and only one sender waits for room
            for item in batch:
                is_droppable = self._overflow != "wait" and self._is_droppable(item)
                while not self._closed and self._must_wait(is_droppable):
                    self._changed.notify_all()
                    await self._changed.wait()
                if self._closed:
                    return
                self._items.append(item)
                self._droppable += is_droppable
                if self._droppable > self._size:
                    self._drop()
            self._changed.notify_all()

    def close(self, error: Exception | None = None) -> None:
        """Take no more. What is waiting still comes out, and then `error`."""
        if not self._closed:
            self._closed, self._error = True, error
            self._changed.notify_all()

    def __aiter__(self) -> "Queue[T]":
        return self

    async def __anext__(self) -> Sequence[T]:
        while not self._items:
            if self._closed:
                error, self._error = self._error, None
                raise error or StopAsyncIteration
            self._receiver_is_idle = True
            try:
                await self._changed.wait()
            finally:
                self._receiver_is_idle = False
                self._changed.notify_all()
        # A dropping queue hands out one at a time: an item in a batch could not make way for a newer one.
        count = len(self._items) if self._overflow == "wait" else 1
        batch = [self._items.popleft() for _ in range(count)]
        self._droppable -= self._is_droppable(batch[0])
        self._changed.notify_all()
        return batch

    def _is_droppable(self, item: T) -> bool:
        if self._overflow == "drop_audio":
            return isinstance(item, _AUDIO)
        # Without its `SourceEnded`, later stages would keep a source's state for ever.
        return self._overflow != "wait" and not isinstance(item, SourceEnded)

    def _must_wait(self, is_droppable: bool) -> bool:
        if is_droppable:  # a receiver that is idle is not slow, however large the batch
            return self._receiver_is_idle and self._droppable == self._size
        return len(self._items) - self._droppable == self._room_for_others

    def _drop(self) -> None:
        if self._overflow == "drop_newest":
            index = -1
        else:
            index = next(index for index, item in enumerate(self._items) if self._is_droppable(item))
        dropped = self._items[index]
        del self._items[index]
        self._droppable -= 1
        if self._on_drop:
            self._on_drop(dropped)
