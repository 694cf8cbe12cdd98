"""What must stay the same for samples to be joined."""

from typing import NamedTuple

from streamtag.events import Header, PcmBlock


class Layout(NamedTuple):
    sample_rate: int
    channels: int

    @classmethod
    def of(cls, event: Header | PcmBlock) -> "Layout":
        return cls(event.sample_rate, event.channels)

    def __str__(self) -> str:
        return f"{self.sample_rate} Hz, {self.channels} channel{'s' * (self.channels != 1)}"
