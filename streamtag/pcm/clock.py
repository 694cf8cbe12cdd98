"""Where samples stand in time."""

from streamtag.events import PcmBlock

_SHORTEST_GAP = 0.05


class Clock:
    """Times an unbroken run of samples by counting them, so that the sizes of the blocks do not matter."""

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
        return block.position - self.now > _SHORTEST_GAP
