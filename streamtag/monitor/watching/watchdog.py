"""Noticing a connection that carries bytes but no programme, without walking the audio."""

import math
import re

import anyio

import streamtag as st

_NO_BLOCK = "no ICY metadata block"
_SKIPPED = re.compile(r"skipped (\d+) ")


class Watchdog:
    """Cancels its `scope` when a connection does not become audio, or turns to garbage and stays so."""

    def __init__(self, idle_timeout: float, junk_bytes: int) -> None:
        self.scope = anyio.CancelScope()
        self.has_played = False
        """Whether this connection has given audio or a title."""
        self._idle_timeout = idle_timeout
        self._junk_bytes = junk_bytes
        self._keeps_icy_count: bool | None = None
        """Told by the first block: some servers promise metadata and send none, or at other intervals."""

    @property
    def reason(self) -> str:
        if self.has_played:
            return "the stream has turned to garbage"
        return f"timed out: no audio in {2 * self._idle_timeout:g} s"

    def notice(self, event: st.Event) -> None:
        match event:
            case st.Connected():
                self.has_played, self._keeps_icy_count = False, None
                self._allow(2 * self._idle_timeout)
            case st.Disconnected():
                self._allow(math.inf)
            case st.Header() | st.Track() | st.PcmBlock():
                self.has_played = True
                self._allow(math.inf)
            case st.TagFound():
                if event.format == "icy" and self._keeps_icy_count is None:
                    self._keeps_icy_count = True
                if self.has_played:
                    self._allow(math.inf)
            case st.Problem(message=message) if self._has_lost_its_way(message):
                if self.scope.deadline == math.inf:
                    self._allow(self._idle_timeout)

    def _has_lost_its_way(self, problem: str) -> bool:
        """Other damage is reported when it is over."""
        if problem.startswith(_NO_BLOCK):
            self._keeps_icy_count = bool(self._keeps_icy_count)
            return self._keeps_icy_count
        skipped = _SKIPPED.match(problem)
        return skipped is not None and int(skipped[1]) >= self._junk_bytes

    def _allow(self, seconds: float) -> None:
        self.scope.deadline = anyio.current_time() + seconds
