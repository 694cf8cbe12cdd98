"""Real `streamtag` services in processes of their own, and a client for the monitor's API."""

import json
import os
import re
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlencode

import pytest

from tests.server import until
from tests.support import PATIENCE, STREAMTAG


def eventually(condition, seconds=PATIENCE):
    """The first true result, asked for at a pace that leaves the service time to work."""
    return until(condition, seconds, pause=0.05)


class Service:
    """A `streamtag` command that runs until it is stopped. `log` is what it has printed."""

    def __init__(self, *arguments, **options):
        self.log = ""
        self.process = subprocess.Popen(
            [*STREAMTAG, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            **options,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def wait_for(self, pattern):
        def found():
            has_ended = not self._reader.is_alive()
            match = re.search(pattern, self.log)
            assert match or not has_ended, self.log
            return match

        return eventually(found)

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self._wait()

    def kill(self):
        self.process.kill()
        return self._wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
        print(self.log)  # shown if the test fails
        assert "Traceback" not in self.log
        assert "internal error" not in self.log

    def _wait(self):
        status = self.process.wait(PATIENCE)
        self._reader.join()
        return status

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self.log += line


class Reply(NamedTuple):
    status: int
    headers: dict[str, str]
    text: str


class Message(NamedTuple):
    id: int
    type: str
    data: dict


class Monitor(Service):
    """`streamtag monitor` on a free port, with its list and its database in `folder`.

    `stations` is {name: URL}, or the text of a list. Entering waits until the server is there.
    """

    def __init__(self, folder, stations, *arguments, **options):
        self.list, self.database = folder / "stations.csv", folder / "history.db"
        self.set_stations(stations)
        common = "--db", self.database, "--listen", "127.0.0.1:0"
        super().__init__("monitor", self.list, *common, *arguments, **options)

    def __enter__(self):
        try:
            self.port = int(self.wait_for(r"at http://\S+:(\d+)/")[1])
        except BaseException:
            self.kill()
            raise
        return self

    def set_stations(self, stations):
        if isinstance(stations, dict):
            rows = ('"{}",{}\n'.format(name.replace('"', '""'), url) for name, url in stations.items())
            stations = "name,url\n" + "".join(rows)
        draft = self.list.with_suffix(".new")
        draft.write_text(stations, "utf-8")
        os.replace(draft, self.list)

    @contextmanager
    def open(self, target, headers=None):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            connection.request("GET", target, headers=headers or {})
            with connection.getresponse() as response:
                yield response

    def get(self, target, headers=None):
        with self.open(target, headers) as response:
            return Reply(response.status, dict(response.getheaders()), response.read().decode())

    def json(self, target, **query):
        reply = self.get(target + (f"?{urlencode(query, doseq=True)}" if query else ""))
        assert reply.status == 200, reply.text
        return json.loads(reply.text)

    def stations(self):
        return {station["name"]: station for station in self.json("/api/stations")["stations"]}

    def statuses(self):
        return {name: station["status"] for name, station in self.stations().items()}

    def plays(self, **query):
        """The oldest first."""
        return self.json("/api/plays", limit=1000, **query)["plays"][::-1]

    def titles(self, station):
        return [play["title"] for play in self.plays(station=station)]

    def outages(self, **query):
        """The oldest first."""
        return self.json("/api/outages", limit=1000, **query)["outages"][::-1]

    @contextmanager
    def events(self, after=None):
        """An iterator of the messages of the event stream: those after an id, or by default from now on."""
        with self.open("/api/events", {} if after is None else {"Last-Event-ID": str(after)}) as response:
            assert response.status == 200
            yield _messages(response)


def _messages(lines):
    fields = {}
    for line in lines:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if line != b"\n":
            fields[name] = value
        elif "data" in fields:
            yield Message(int(fields["id"]), fields["event"], json.loads(fields["data"]))
            fields = {}


@pytest.fixture
def start_monitor(tmp_path):
    """Starts monitors that last until the end of the test. They share one database."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Monitor(tmp_path, *arguments, **options))
