"""The few events that say how each station is now, for a monitor that has missed them."""

from collections import defaultdict
from datetime import datetime

from streamtag.monitor.models import Observation


class Recap:
    def __init__(self) -> None:
        self._latest: defaultdict[str, dict[str, Observation]] = defaultdict(dict)
        """By station and type."""

    def note(self, observation: Observation) -> None:
        event = observation.event
        kind, latest = event["type"], self._latest[event["source"]]
        if kind == "disconnected" or "disconnected" in latest:
            latest.clear()
        if kind in ("header", "silence"):
            latest.pop("silence", None)
        if kind != "silence" or event["end"] is None:
            latest[kind] = observation

    def of(self, station: str, now: datetime) -> list[Observation]:
        """As news of this moment: the history gives no weight to what is older than it has."""
        latest = self._latest.get(station, {}).values()
        time = max([now, *(observation.time for observation in latest)])
        return [Observation(time, observation.event) for observation in latest]

    def forget(self, station: str) -> None:
        self._latest.pop(station, None)
