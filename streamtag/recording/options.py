"""The arguments of `record`."""

from dataclasses import dataclass

from streamtag.errors import check_type
from streamtag.recording.naming import Template
from streamtag.transports.files.folder import Folder

DAY = 86_400
_LONGEST_SHIFT = 60


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordingOptions:
    """Raises ValueError for arguments that make no sense, alone or together."""

    folder: Folder
    template: Template
    every: float | None
    shift: float
    skip_ads: bool
    skip_partial: bool
    skip_existing: bool
    reads_titles: bool
    m4a: bool

    def __post_init__(self) -> None:
        fields = self.template.fields
        check_type("shift", self.shift, int | float, "a number of seconds")
        if not abs(self.shift) <= _LONGEST_SHIFT:
            raise ValueError(f"the shift must be from -{_LONGEST_SHIFT} to {_LONGEST_SHIFT} seconds")
        if self.every is not None:
            check_type("every", self.every, int | float, "a number of seconds")
            if not 1 <= self.every <= DAY:
                raise ValueError("a file by the clock must last from 1 second to 24 hours")
            if self.skip_partial or self.skip_existing:
                raise ValueError("files by the clock cannot leave out partial or existing tracks")
            if fields & {"artist", "title", "album"}:
                raise ValueError(
                    "a file by the clock holds many tracks: name it with {station}, {time} and {number}"
                )
        if self.skip_existing and ("title" not in fields or fields & {"time", "number"}):
            raise ValueError(
                "existing tracks are found by name: the template needs {title}, and no {time} or {number}"
            )
