"""Detects a connection that carries bytes but no audio, without parsing every frame."""

import math

import anyio

import streamtag as st


class Watchdog:
    """Cancels its `scope` when a connection does not become audio, or turns to garbage and stays so."""

    def __init__(self, idle_timeout: float) -> None:
        self.scope = anyio.CancelScope()
        self.has_played = False
        """Whether this connection has given audio or a title."""
        self._idle_timeout = idle_timeout
        self._has_icy_blocks: bool | None = None
        """Whether the first block was in place. Some servers declare an interval that they do not keep."""

    @property
    def reason(self) -> str:
        if self.has_played:
            return "the stream has turned to garbage"
        return f"timed out: no audio in {2 * self._idle_timeout:g} s"

    def observe(self, event: st.Event) -> None:
        match event:
            case st.Connected():
                self.has_played, self._has_icy_blocks = False, None
                self._set_timeout(2 * self._idle_timeout)
            case st.Disconnected():
                self._set_timeout(math.inf)
            case st.Header() | st.Track() | st.PcmBlock():
                self.has_played = True
                self._set_timeout(math.inf)
            case st.TagFound(format="status"):  # no audio is expected
                self._set_timeout(math.inf)
            case st.TagFound():
                if event.format == "icy" and self._has_icy_blocks is None:
                    self._has_icy_blocks = True
                if self.has_played:
                    self._set_timeout(math.inf)
            case st.Problem() if self._may_be_garbage(event):
                if self.scope.deadline == math.inf:
                    self._set_timeout(self._idle_timeout)

    def _may_be_garbage(self, problem: st.Problem) -> bool:
        """Other problems are reported only after the damage has ended."""
        if problem.code == "icy.block_missing":
            self._has_icy_blocks = bool(self._has_icy_blocks)
            return self._has_icy_blocks
        return problem.code == "stream.garbage"

    def _set_timeout(self, seconds: float) -> None:
        self.scope.deadline = anyio.current_time() + seconds
