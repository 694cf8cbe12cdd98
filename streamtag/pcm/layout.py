"""When blocks of samples can be joined: they have the same layout, and there is no gap between them."""

from typing import NamedTuple

from streamtag.events import Header, PcmBlock

_MIN_GAP_SECONDS = 0.05


class Layout(NamedTuple):
    """The sample rate and the number of channels."""

    sample_rate: int
    channels: int

    @classmethod
    def of(cls, event: Header | PcmBlock) -> "Layout":
        return cls(event.sample_rate, event.channels)

    def __str__(self) -> str:
        return f"{self.sample_rate} Hz, {self.channels} channel{'s' * (self.channels != 1)}"


class SampleClock:
    """The position in continuous audio. It counts frames, so the sizes of the blocks do not matter."""

    def __init__(self, start: float, sample_rate: int) -> None:
        self.start = start
        self.sample_rate = sample_rate
        self.frames = 0

    def at(self, frame: int) -> float:
        return self.start + frame / self.sample_rate

    @property
    def now(self) -> float:
        return self.at(self.frames)

    def gap_before(self, block: PcmBlock) -> bool:
        """Whether audio is missing between what was counted and `block`."""
        return block.position - self.now > _MIN_GAP_SECONDS
