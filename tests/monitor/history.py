"""Histories made without stations."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

from streamtag.monitor.history.store import Store
from streamtag.monitor.models import Observation

START = datetime(2020, 1, 31, 18, tzinfo=UTC)


def seen(second, kind, station="A", **fields):
    return Observation(START + timedelta(seconds=second), {"type": kind, "source": station, **fields})


def track(second, text, station="A"):
    """`text` is `Artist - Title` or a title; one that starts with `ad` is an advert."""
    artist, _, title = text.rpartition(" - ")
    fields = {"artist": artist or None, "title": title, "ad": text.startswith("ad"), "text": text}
    return seen(second, "track", station, **fields)


def drop(second, station="A"):
    return seen(second, "disconnected", station, reason="Timed out")


def write_history(path, observations):
    with closing(Store(str(path))) as store:
        store.set_stations(
            {observation.event["source"]: "http://radio.example/" for observation in observations}
        )
        store.record(observations)
    return path
