"""The monitor's state for Prometheus."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.models import Status


class MetricsSnapshot(Collector):
    """A copy of the live state. It is made on the event loop, and formatted in a thread."""

    def __init__(self, store: AsyncStore) -> None:
        self._statuses = {name: state.status for name, state in store.stations.items()}
        self._started = store.started.copy()
        self._backlog = max((store.last_id - each.delivered for each in store.webhooks.values()), default=0)
        self._refused = sum(each.refused for each in store.webhooks.values())
        self._workers = store.workers
        self._is_storing = store.error is None

    def collect(self) -> Iterator[Metric]:
        counts = Counter(self._statuses.values())
        yield _gauges(
            "stations",
            "Stations, by status",
            "status",
            ((status, counts[status]) for status in get_args(Status)),
        )
        up = ((name, status == "up") for name, status in self._statuses.items())
        yield _gauges("station_up", "1 while a station plays, without dead air", "station", up)
        yield CounterMetricFamily("streamtag_plays", "Plays begun since the start", self._started["play"])
        yield CounterMetricFamily(
            "streamtag_outages", "Outages begun since the start", self._started["outage"]
        )
        yield GaugeMetricFamily(
            "streamtag_webhook_backlog", "Events that the slowest webhook is behind", self._backlog
        )
        yield GaugeMetricFamily(
            "streamtag_webhook_refused", "Events that webhooks refuse, set aside to be retried", self._refused
        )
        yield GaugeMetricFamily("streamtag_storing", "1 while the database can be written", self._is_storing)
        if self._workers is not None:
            yield GaugeMetricFamily(
                "streamtag_workers", "Workers that report, or are late", len(self._workers)
            )
            dropped = CounterMetricFamily("streamtag_worker_dropped", "Events dropped", labels=["worker"])
            for worker in self._workers:
                dropped.add_metric([worker.name], worker.dropped)
            yield dropped
            watched = ((worker.name, worker.stations) for worker in self._workers)
            yield _gauges("worker_stations", "Stations that a worker watches", "worker", watched)
            capacities = ((worker.name, worker.capacity) for worker in self._workers)
            yield _gauges("worker_capacity", "Stations that a worker has room for", "worker", capacities)
        yield from ProcessCollector(registry=None).collect()


def _gauges(name: str, meaning: str, label: str, values: Iterable[tuple[str, float]]) -> Metric:
    family = GaugeMetricFamily(f"streamtag_{name}", meaning, labels=[label])
    for key, value in values:
        family.add_metric([key], value)
    return family
