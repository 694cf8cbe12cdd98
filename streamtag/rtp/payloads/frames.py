"""What the depayloaders of MPEG audio, AAC and MPEG-TS share."""

from streamtag.events import ProblemKind
from streamtag.rtp.payloads.base import Depayloader, PayloadFormat
from streamtag.rtp.timeline import Timeline


class FrameDepayloader(Depayloader):
    """For frames that may span payloads, so that some damage shows only after `is_valid`."""

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        super().__init__(format, timeline)
        self._dropped = 0
        self._next_report = 1
        self._reported: set[str] = set()

    def drop(self, reason: str) -> None:
        """Count a malformed payload. The first and each tenfold count are reported."""
        self.timeline.skip()
        self._dropped += 1
        if self._dropped == self._next_report:
            self._next_report *= 10
            message = f"a payload of {self.format.encoding} was dropped ({self._dropped} so far): {reason}"
            self.timeline.out.problem("damaged", message, code="rtp.bad_payload")

    def report_once(self, kind: ProblemKind, message: str, *, code: str) -> None:
        if code not in self._reported:
            self._reported.add(code)
            self.timeline.out.problem(kind, message, code=code)
