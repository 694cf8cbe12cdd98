"""Putting packets back in order."""

from typing import Generic, TypeVar

from streamtag.rtp.packet import sequence_delta

T = TypeVar("T")


class JitterBuffer(Generic[T]):
    """Returns each item once, in order of sequence number. Times are seconds on any clock.

    An item that is next in order comes out after `delay`. An item behind a gap waits up to `latency` for
    the gap to fill, and so does the very first item. Waiting ends early if over `capacity` items are held.
    """

    def __init__(self, latency: float = 0.5, capacity: int = 2048, *, delay: float = 0.0) -> None:
        if not 0 <= delay <= latency or capacity < 0:
            raise ValueError("latency, capacity and delay must not be negative, nor delay above latency")
        self._latency = latency
        self._delay = delay
        self._capacity = capacity
        self._waiting: dict[int, tuple[float, T]] = {}
        """In order of arrival."""
        self._next: int | None = None
        self._latest: int | None = None

    @property
    def deadline(self) -> float | None:
        """When `pop` will next return an item, if any is waiting."""
        if not self._waiting:
            return None
        longest_wait = next(iter(self._waiting.values()))[0] + self._latency
        if self._next in self._waiting:
            return min(longest_wait, self._waiting[self._next][0] + self._delay)
        return longest_wait

    def push(self, sequence: int, item: T, now: float) -> bool:
        """False if the item is a duplicate, or too late."""
        reference = self._latest if self._next is None else self._next
        number = sequence if reference is None else reference + sequence_delta(sequence, reference)
        self._latest = number
        if number in self._waiting or (self._next is not None and number < self._next):
            return False
        self._waiting[number] = now, item
        return True

    def replace(self, sequence: int, item: T) -> bool:
        """Put an item in the place of the one that waits with this number. False if none does."""
        reference = self._latest or 0
        number = reference + sequence_delta(sequence, reference)
        if number not in self._waiting:
            return False
        self._waiting[number] = self._waiting[number][0], item
        return True

    def pop(self, now: float) -> list[tuple[int, T]]:
        """The items that are due, as pairs of (items lost just before it, item)."""
        due = []
        while (deadline := self.deadline) is not None and (
            now >= deadline or len(self._waiting) > self._capacity
        ):
            due.append(self._take())
        return due

    def flush(self) -> list[tuple[int, T]]:
        """All the items, for the end of the stream."""
        return [self._take() for _ in range(len(self._waiting))]

    def _take(self) -> tuple[int, T]:
        number = self._next if self._next is not None and self._next in self._waiting else min(self._waiting)
        lost = 0 if self._next is None else number - self._next
        self._next = number + 1
        return lost, self._waiting.pop(number)[1]
