import dataclasses
import enum
import io
import json
import math
import pickle
from datetime import date, datetime, timedelta, timezone
from pathlib import PurePosixPath

import numpy as np
import pytest

import streamtag as st
from tests.builders import id3
from tests.support import fixture, iterate, parse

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
        ("listeners", None),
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


@dataclasses.dataclass(frozen=True)
class ASRWordFound(st.Event):
    value: object = None


class Colour(enum.Enum):
    RED = "red"


def test_a_class_that_sets_no_type_inherits_one():
    class Jingle(st.Track):
        pass

    assert [kind.type for kind in (ASRWordFound, Jingle)] == ["event", "track"]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ([math.nan, math.inf, np.float32("-inf"), np.float64("nan"), np.longdouble(2)], [None] * 4 + [2.0]),
        ((np.int16(3), np.bool_(True), np.str_("a"), np.array(0.5)), [3, True, "a", 0.5]),
        (np.array([[0.5, np.nan]], np.float32), [[0.5, None]]),
        ({np.int64(1): Colour.RED, Colour.RED: {3, 1}}, {1: "red", "red": [1, 3]}),
        ([PurePosixPath("a/b"), date(2026, 1, 2), timedelta(minutes=1)], ["a/b", "2026-01-02", 60.0]),
        ([np.datetime64("2026-01-02", "ns"), np.timedelta64(5, "ms")], ["2026-01-02T00:00:00.000Z", 0.005]),
        (st.Silence(1.0), {"type": "silence", "source": "", "start": 1.0, "end": None}),
    ],
)
def test_json_forms(value, expected):
    form = ASRWordFound(value).to_json()["value"]
    assert form == expected
    assert json.dumps(form, allow_nan=False) == json.dumps(expected)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"a": [1, object()]}, "ASRWordFound.value['a'][1]: object has no JSON form"),
        ({(1, 2): 3}, "ASRWordFound.value: a key of type tuple has no JSON form"),
        (np.complex64(1), "ASRWordFound.value: complex64 has no JSON form"),
    ],
)
def test_what_has_no_json_form_is_named(value, message):
    with pytest.raises(TypeError) as caught:
        ASRWordFound(value).to_json()
    assert str(caught.value) == message


def test_a_value_that_contains_itself_is_named():
    loop = []
    loop.append(loop)
    with pytest.raises(TypeError, match=r"^ASRWordFound\.value\[0\].*contains itself"):
        ASRWordFound(loop).to_json()


@pytest.mark.anyio
async def test_write_jsonl_writes_only_json_whatever_to_json_returns():
    class Own(st.Event):
        def to_json(self):
            return {"level": np.float32("-inf")}

    output = io.StringIO()
    await (st.from_events(lambda: iterate([Own(), math.nan])) | st.write_jsonl(output)).run()
    assert output.getvalue() == '{"level": null}\nnull\n'


def test_a_block_has_its_track_and_padding_in_json_but_not_in_equality():
    samples, track = np.zeros((2, 1), np.float32), st.Track("A", "B")
    block = st.PcmBlock(samples, 8000, track=track, padding=1)
    assert (block.to_json()["track"], block.to_json()["padding"]) == (track.to_json(), 1)
    assert block == st.PcmBlock(samples, 8000) != st.PcmBlock(samples + 1, 8000)
