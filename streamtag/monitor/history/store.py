"""The one writer of the history. Each call blocks, and is a transaction."""

import json
import sqlite3
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias, TypeVar

from streamtag.events import jsonable
from streamtag.monitor.history.database import (
    connect,
    database_errors,
    from_milliseconds,
    now_milliseconds,
    to_milliseconds,
)
from streamtag.monitor.history.play_log import PlayLog
from streamtag.monitor.models import MAX_TEXT_LENGTH, SECOND_LOOK, JournalEntry, Observation, Outage

T = TypeVar("T")
State: TypeAlias = dict[str, Any]
"""A station as the API shows it, and `heard_ms`: when its last event happened."""
_JOURNAL_LENGTH = 200_000


class Changes(NamedTuple):
    entries: list[JournalEntry]
    states: dict[str, State | None]
    """None for a station that has left the list."""


class Store:
    def __init__(self, path: str) -> None:
        self._path = path
        self._connection = connect(path, writing=True)
        self._play_log = PlayLog(self._connection)
        self._changes = Changes([], {})
        with database_errors(path):
            run = self._connection.execute
            self._states: dict[str, State] = {
                name: json.loads(text) for name, text in run("SELECT * FROM stations")
            }
            self.id: str = run("SELECT value FROM facts WHERE name = 'id'").fetchone()[0]
            self._alive: int = run("SELECT value FROM facts WHERE name = 'alive_ms'").fetchone()[0]
            self.last_id: int = run("SELECT ifnull(max(id), 0) FROM journal").fetchone()[0]

    def close(self) -> None:
        self._connection.close()

    def record(self, observations: Sequence[Observation]) -> Changes:
        def work() -> None:
            for observation in observations:
                self._observe(observation)

        return self._transaction(work)

    def set_stations(self, urls: Mapping[str, str]) -> Changes:
        """The list, as URLs that may be shown, by name."""

        def work() -> None:
            now = now_milliseconds()
            for name in self._states.keys() - urls.keys():
                self._play_log.end_play(name, now)
                self._append_outages(self._play_log.end_outage(name, now))
                self._changes.states[name] = None
            for name, url in urls.items():
                state = self._states.get(name)
                if state and state["url"] != url:
                    self._play_log.end_play(name, now)
                    state = None
                self._changes.states[name] = {**(state or _new_state(name, now)), "url": url}
            self._append("reload", {})

        return self._transaction(work)

    def stop_listening(self, *, just_now: bool) -> Changes:
        """Nobody is watching, so plays end: now, or when the last run was last alive."""

        def work() -> None:
            now = now_milliseconds()
            self._play_log.end_all_plays(now if just_now else self._alive)
            for name, state in self._states.items():
                self._changes.states[name] = {**_new_state(name, now), "url": state["url"]}

        return self._transaction(work)

    def set_unassigned(self, last_held: Mapping[str, datetime | None]) -> Changes:
        """By name, when a worker last said that it had each; None if none has since this run began."""

        def work() -> None:
            since = _time(now_milliseconds())
            for name, held in last_held.items():
                if (state := self._states.get(name)) and state["status"] != "unassigned":
                    heard = max(state["heard_ms"], to_milliseconds(held) if held else self._alive)
                    self._play_log.end_play(name, heard)
                    unwatched = {"status": "unassigned", "since": since, "reason": "no worker has room"}
                    self._update(state, {**unwatched, "worker": None, "playing": None})

        return self._transaction(work)

    def append_reload(self) -> Changes:
        return self._transaction(lambda: self._append("reload", {}))

    def change(self, work: Callable[[sqlite3.Connection], T]) -> T:
        results: list[T] = []
        self._transaction(lambda: results.append(work(self._connection)))
        return results[0]

    def trim_journal(self) -> Changes:
        """Shorten the journal, but for what a webhook still waits for."""
        query = "DELETE FROM journal WHERE id <= (SELECT min(:id, ifnull(min(delivered), :id)) FROM webhooks)"
        newest = {"id": self.last_id - _JOURNAL_LENGTH}
        return self._transaction(lambda: self._connection.execute(query, newest))

    def _transaction(self, work: Callable[[], object]) -> Changes:
        changes = self._changes = Changes([], {})
        run = self._connection.execute
        with database_errors(self._path):
            run("BEGIN IMMEDIATE")
            with self._connection:
                work()
                for name, state in changes.states.items():
                    if state is None:
                        run("DELETE FROM stations WHERE name = ?", (name,))
                    elif state != self._states.get(name):
                        run("REPLACE INTO stations VALUES (?, ?)", (name, json.dumps(state)))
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
        name, kind, play_log = event["source"], event["type"], self._play_log
        state = self._changes.states.get(name) or self._states.get(name)
        news: State = {}
        if kind == "track":
            play, is_new = play_log.add_track(name, time, event)
            told = jsonable(play)
            if state is None:  # it has left the list since
                play_log.end_play(name, time)
            elif play.end is None:
                news["playing"] = told
                state = {**state, **news} if is_new else state  # the announcement below says so
            if is_new:
                self._append("play", told)
        if state is None:
            return
        if time >= state["heard_ms"]:  # else it was held up, and newer events have told how the station is
            if kind == "header" and observation.worker != state["worker"]:
                play_log.end_play(name, time)  # a takeover is a break, so the song can go on behind a preroll
                news["playing"] = None
            news |= {"worker": observation.worker, **self._status(name, time, event, state)}
            if news.get("status", state["status"]) != state["status"]:
                news["since"] = _time(time)
        self._update({**state, "heard_ms": max(time, state["heard_ms"])}, news)

    def _status(self, name: str, time: int, event: dict[str, Any], state: State) -> State:
        kind, play_log = event["type"], self._play_log
        if kind == "disconnected":
            play_log.end_play(name, time)
            if (reason := str(event.get("reason"))[:MAX_TEXT_LENGTH]) == SECOND_LOOK:
                return {"playing": None}
            self._append_outages(play_log.start_outage(name, "down", reason, time))
            return {"status": "down", "reason": reason, "playing": None}
        if kind == "silence" and event.get("end") is None:
            # It is known only once it has lasted a while.
            since = to_milliseconds(datetime.fromisoformat(state["since"]))
            start = max(min(since, time), time - round(1000 * (event.get("duration") or 0)))
            self._append_outages(play_log.start_outage(name, "silence", "dead air", start))
            return {"status": "silence", "reason": "dead air"}
        news = {"codec": event.get("codec"), "bitrate": event.get("bitrate")} if kind == "header" else {}
        if kind in ("silence", "header") or (kind == "track" and state["status"] not in ("up", "silence")):
            self._append_outages(play_log.end_outage(name, time))
            news |= {"status": "up", "reason": None}
        return news

    def _update(self, state: State, news: State) -> None:
        updated = self._changes.states[state["name"]] = {**state, **news}
        if updated != state:
            self._append("station", shown(updated))

    def _append_outages(self, outages: Iterable[Outage]) -> None:
        for outage in outages:
            self._append("outage", jsonable(outage))

    def _append(self, kind: str, data: dict[str, Any]) -> None:
        text = json.dumps({"type": kind, **data})
        added = self._connection.execute("INSERT INTO journal VALUES (NULL, ?, ?)", (kind, text))
        self._changes.entries.append(JournalEntry(added.lastrowid or 0, kind, text))


def shown(state: State) -> State:
    return {key: value for key, value in state.items() if key != "heard_ms"}


def _new_state(name: str, now: int) -> State:
    unknown = dict.fromkeys(("reason", "codec", "bitrate", "worker", "playing"))
    return {"name": name, "url": "", "status": "connecting", "since": _time(now), **unknown, "heard_ms": 0}


def _time(milliseconds: int) -> Any:
    return jsonable(from_milliseconds(milliseconds))
