"""Histories made without stations."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import streamtag as st
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import Observation

START = datetime(2020, 1, 31, 18, tzinfo=UTC)


def seen(second, event, station="A"):
    return Observation(START + timedelta(seconds=second), replace(event, source=station))


def track(second, text, station="A"):
    """`text` is `Artist - Title` or a title; one that starts with `ad` is an advert."""
    artist, _, title = text.rpartition(" - ")
    return seen(second, st.Track(artist or None, title, ad=text.startswith("ad"), text=text), station)


def header(second):
    return seen(second, st.Header("mpeg", "mp3", 44100, 2))


def drop(second, station="A"):
    return seen(second, st.Disconnected("Timed out"), station)


def write_history(path, observations):
    with closing(Store(str(path))) as store:
        store.set_stations(
            {observation.event.source: "http://radio.example/" for observation in observations}
        )
        store.record(observations)
    return path
