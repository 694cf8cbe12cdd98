"""The history's only writer. It turns observations into plays, outages, states and journal entries."""

import json
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from streamtag.events import Connected, Disconnected, Event, Header, Silence, Track, TrackEnded, jsonable
from streamtag.monitor.history.database import (
    connect,
    database_errors,
    from_milliseconds,
    now_milliseconds,
    to_milliseconds,
)
from streamtag.monitor.history.play_log import PlayLog
from streamtag.monitor.models import (
    DeadAir,
    EntryType,
    JournalEntry,
    Observation,
    Outage,
    Play,
    Recheck,
    StationState,
    Status,
)

T = TypeVar("T")
_JOURNAL_LENGTH = 200_000


@dataclass(frozen=True, slots=True)
class Changes:
    """What one transaction has done."""

    entries: list[JournalEntry] = field(default_factory=list)
    states: dict[str, StationState | None] = field(default_factory=dict)
    """By name; None for a station that has left the list."""
    started: Counter[EntryType] = field(default_factory=Counter)
    """How many plays and outages have started."""


class Store:
    """Each public method blocks, and is one transaction."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._connection = connect(path, writing=True)
        self._play_log = PlayLog(self._connection)
        self._changes = Changes()
        with database_errors(path):
            run = self._connection.execute
            self._states = {name: _decode_state(text) for name, text in run("SELECT * FROM stations")}
            self.id: str = run("SELECT value FROM facts WHERE name = 'id'").fetchone()[0]
            self._last_run_ms: int = run("SELECT value FROM facts WHERE name = 'alive_ms'").fetchone()[0]
            """When the previous monitor last wrote."""
            self.last_id: int = run("SELECT ifnull(max(id), 0) FROM journal").fetchone()[0]

    def close(self) -> None:
        self._connection.close()

    def record(self, observations: Sequence[Observation]) -> Changes:
        def work() -> None:
            for observation in observations:
                self._observe(observation)

        return self._transaction(work)

    def set_stations(self, urls: Mapping[str, str]) -> Changes:
        """Replace the list. `urls` are by name, and have no secrets."""

        def work() -> None:
            now = now_milliseconds()
            for name in self._states.keys() - urls.keys():
                self._play_log.end_play(name, now)
                self._append_outages(self._play_log.end_outage(name, now))
                self._changes.states[name] = None
            for name, url in urls.items():
                state = self._states.get(name)
                if state and state.url != url:
                    self._play_log.end_play(name, now)
                    state = None
                self._changes.states[name] = state or _new_state(name, url, now)
            self._append("reload", {})

        return self._transaction(work)

    def stop_listening(self, *, just_now: bool) -> Changes:
        """End all plays because nobody is watching: now, or else when the previous monitor last wrote."""

        def work() -> None:
            now = now_milliseconds()
            self._play_log.end_all_plays(now if just_now else self._last_run_ms)
            for name, state in self._states.items():
                self._changes.states[name] = _new_state(name, state.url, now)

        return self._transaction(work)

    def set_unassigned(self, last_held: Mapping[str, datetime | None]) -> Changes:
        """Mark stations that no worker has.

        `last_held` says, by name, when a worker last reported each. It is None if none has in this run.
        """

        def work() -> None:
            now = now_milliseconds()
            for name, held in last_held.items():
                if (state := self._states.get(name)) and state.status != "unassigned":
                    held_ms = to_milliseconds(held) if held else self._last_run_ms
                    self._play_log.end_play(name, max(state.last_event_ms, held_ms))
                    unassigned = _with_status(state, "unassigned", "no worker has room", now)
                    self._update(state, unassigned._replace(worker=None, playing=None))

        return self._transaction(work)

    def append_reload(self) -> Changes:
        return self._transaction(lambda: self._append("reload", {}))

    def change(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run other SQL in a transaction."""
        results: list[T] = []
        self._transaction(lambda: results.append(work(self._connection)))
        return results[0]

    def trim_journal(self) -> Changes:
        """Delete old entries, except those that a webhook has not had yet."""
        query = "DELETE FROM journal WHERE id <= (SELECT min(:id, ifnull(min(delivered), :id)) FROM webhooks)"
        newest = {"id": self.last_id - _JOURNAL_LENGTH}
        return self._transaction(lambda: self._connection.execute(query, newest))

    def _transaction(self, work: Callable[[], object]) -> Changes:
        changes = self._changes = Changes()
        run = self._connection.execute
        with database_errors(self._path):
            run("BEGIN IMMEDIATE")
            with self._connection:
                work()
                for name, state in changes.states.items():
                    if state is None:
                        run("DELETE FROM stations WHERE name = ?", (name,))
                    elif state != self._states.get(name):
                        run("REPLACE INTO stations VALUES (?, ?)", (name, _encode_state(state)))
                run("UPDATE facts SET value = ? WHERE name = 'alive_ms'", (now_milliseconds(),))
        for name, state in changes.states.items():
            if state is None:
                del self._states[name]
            else:
                self._states[name] = state
        self.last_id = changes.entries[-1].id if changes.entries else self.last_id
        return changes

    def _observe(self, observation: Observation) -> None:
        event, time = observation.event, to_milliseconds(observation.time)
        name = event.source
        play, is_new = self._add_track(event, time) if isinstance(event, Track) else (None, False)
        before = self._changes.states.get(name) or self._states.get(name)
        if before is None:  # the station has left the list
            if play:
                self._play_log.end_play(name, time)
            return
        is_stale = time < before.last_event_ms
        state = before = before._replace(last_event_ms=max(time, before.last_event_ms))
        if play and play.end is None:
            state = state._replace(playing=play)
            if is_new:  # the play's own entry is enough for the journal
                before = state
        if not is_stale:  # else newer events have already set the status
            if observation.worker != state.worker:
                state = state._replace(worker=observation.worker)
                # A takeover is a break, so the song may resume after a preroll.
                if isinstance(event, Header | Connected):
                    state = self._end_play(state, time)
            state = self._apply(event, time, state)
        self._update(before, state)

    def _add_track(self, track: Track, time: int) -> tuple[Play, bool]:
        play, is_new = self._play_log.add_track(track, time)
        if is_new:
            self._changes.started["play"] += 1
            self._append("play", play.to_json())
        return play, is_new

    def _apply(self, event: Event, time: int, state: StationState) -> StationState:
        """Start or end outages, and return the station's new state."""
        match event:
            case Track() if state.status in ("up", "silence"):
                return state
            case TrackEnded():
                self._play_log.end_advert(state.name, time)
                return state._replace(playing=None)
            case Recheck():
                return self._end_play(state, time)
            case Disconnected(reason=reason):
                self._append_outages(self._play_log.start_outage(state.name, "down", reason, time))
                return _with_status(self._end_play(state, time), "down", reason, time)
            case DeadAir(duration=seconds):
                # It began before it was detected, but not before the last change of status.
                start = max(min(to_milliseconds(state.since), time), time - round(1000 * seconds))
                self._append_outages(self._play_log.start_outage(state.name, "silence", "dead air", start))
                return _with_status(state, "silence", "dead air", time)
            case Header() | Connected() | Track() | Silence():
                if isinstance(event, Header):
                    state = state._replace(codec=event.codec, bitrate=event.bitrate)
                elif isinstance(event, Connected):
                    state = state._replace(codec=None, bitrate=None)
                self._append_outages(self._play_log.end_outage(state.name, time))
                return _with_status(state, "up", None, time)
        return state

    def _end_play(self, state: StationState, time: int) -> StationState:
        self._play_log.end_play(state.name, time)
        return state._replace(playing=None)

    def _update(self, before: StationState, after: StationState) -> None:
        self._changes.states[after.name] = after
        if after != before:
            self._append("station", after.to_json())

    def _append_outages(self, outages: Iterable[Outage]) -> None:
        for outage in outages:
            self._changes.started["outage"] += outage.end is None
            self._append("outage", jsonable(outage))

    def _append(self, kind: EntryType, data: dict[str, Any]) -> None:
        """Add an entry to the journal."""
        text = json.dumps({"type": kind, **data})
        added = self._connection.execute("INSERT INTO journal VALUES (NULL, ?, ?)", (kind, text))
        self._changes.entries.append(JournalEntry(added.lastrowid or 0, kind, text))


def _new_state(name: str, url: str, time: int) -> StationState:
    return StationState(name, url, "connecting", from_milliseconds(time))


def _with_status(state: StationState, status: Status, reason: str | None, time: int) -> StationState:
    since = state.since if status == state.status else from_milliseconds(time)
    return state._replace(status=status, reason=reason, since=since)


def _encode_state(state: StationState) -> str:
    """The form in the `stations` table: the API's JSON, and `heard_ms`."""
    return json.dumps({**state.to_json(), "heard_ms": state.last_event_ms})


def _decode_state(text: str) -> StationState:
    data = json.loads(text)
    data["since"] = datetime.fromisoformat(data["since"])
    data["playing"] = data["playing"] and Play.from_json(data["playing"])
    data["last_event_ms"] = data.pop("heard_ms")
    return StationState(**data)
