import dataclasses
import json
import pickle
from datetime import datetime, timedelta, timezone

import pytest

import streamtag as st
from tests.builders import id3
from tests.support import fixture, parse

EVENTS = parse(id3(TIT2="One"), fixture("vorbis.ogg"), b"junk", name="here")


def test_json_starts_with_the_type_and_spells_times_in_utc():
    time = datetime(2026, 1, 2, 4, 4, 5, tzinfo=timezone(timedelta(hours=1)))
    assert list(st.Track("A", None, time=time, source="here").to_json().items()) == [
        *{
            "type": "track",
            "source": "here",
            "artist": "A",
            "title": None,
            "album": None,
            "artwork": None,
        }.items(),
        *{"ad": False, "text": "", "time": "2026-01-02T03:04:05.000Z", "position": 0.0}.items(),
    ]


def test_json_spells_bytes_in_base64():
    assert st.Packet(b"\xff\0").to_json()["data"] == "/wA="


def test_events_are_plain_values():
    assert {event.type for event in EVENTS} == {"tag", "header", "packet", "problem"}
    assert pickle.loads(pickle.dumps(EVENTS)) == EVENTS
    assert len(set(EVENTS)) == len(EVENTS)
    for event in EVENTS:
        assert json.loads(json.dumps(event.to_json())) == event.to_json()
        assert event.source == "here"
        assert not hasattr(event, "__dict__")
        with pytest.raises(dataclasses.FrozenInstanceError):
            event.source = "there"
