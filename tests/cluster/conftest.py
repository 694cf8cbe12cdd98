from contextlib import ExitStack
from dataclasses import replace

import pytest

from streamtag.testing import Station
from tests.monitor.processes import Monitor, Service, eventually
from tests.nats_server import NatsServer, ask
from tests.support import PATIENCE


def limit_events(url, **limits):
    async def update(jetstream):
        config = (await jetstream.stream_info("streamtag-events")).config
        await jetstream.update_stream(replace(config, **limits))

    ask(url, update)


class Site:
    """Stations, and the processes that watch them. All end with the test."""

    def __init__(self, folder, stack):
        self.stations = {}
        self.url = self.server = None
        self.folder = folder
        self.enter = stack.enter_context

    def nats(self, *arguments, **options):
        self.server = self.enter(NatsServer(self.folder / "nats", *arguments, **options))
        self.url = self.server.url
        return self.server

    def air(self, *names):
        self.stations |= {name: self.enter(Station(["Band - First"])) for name in names}
        return {name: self.stations[name].url for name in names}

    def play(self, title):
        for station in self.stations.values():
            station.play(f"Band - {title}")

    def listeners(self):
        return [station.listeners for station in self.stations.values()]

    def monitor(self, stations=None, *arguments):
        stations = stations or {name: station.url for name, station in self.stations.items()}
        return self.enter(Monitor(self.folder, stations, "--nats", self.url, *arguments))

    def worker(self, name, capacity=10, *arguments, url=None):
        command = "worker", "--nats", url or self.url, "--name", name, "--capacity", capacity
        worker = self.enter(Service(*command, *arguments))
        worker.wait_for("has room")
        return worker

    def expect(self, monitor, titles, seconds=PATIENCE):
        """Until every station has exactly these plays."""
        eventually(lambda: all(titles[-1] in monitor.titles(name) for name in self.stations), seconds)
        assert {name: monitor.titles(name) for name in self.stations} == dict.fromkeys(self.stations, titles)


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, stack)


def pytest_itemcollected(item):
    """Tests with a real server mostly wait for its timers."""
    if "site" in item.fixturenames:
        item.add_marker(pytest.mark.slow)
