import socket
import subprocess
import threading
from urllib.parse import urlsplit

import pytest

import streamtag as st
from streamtag.testing import Station
from tests.support import collect, program


def heard(station, **options):
    return (
        st.source(station.url, **options) | st.tracks() | st.only(st.Track) | st.map(lambda track: track.text)
    )


@pytest.mark.anyio
async def test_the_programme_repeats():
    async with Station(["A - Один", "B - Два"], track_seconds=0.01, speed=50, encoding="cp1251") as station:
        assert await collect(heard(station, encoding="cp1251") | st.take(3)) == [
            "A - Один",
            "B - Два",
            "A - Один",
        ]


@pytest.mark.anyio
async def test_a_test_can_change_the_title_and_drop_the_listeners():
    async with Station("One", speed=50) as station, heard(station, reconnect=False).open() as titles:
        assert (await anext(titles), station.listeners) == ("One", 1)
        station.play("Two")
        assert await anext(titles) == "Two"
        station.drop_listeners()
        assert [title async for title in titles] == []


def test_ffmpeg_plays_it():
    with Station(["A - B"], speed=50) as station:
        command = [program("ffmpeg"), "-nostdin", "-i", station.url, "-t", "1", "-f", "s16le", "-"]
        result = subprocess.run(command, capture_output=True, check=True)
    assert result.stdout == bytes(48000 * 4)
    assert b"A - B" in result.stderr


def test_closing_does_not_wait_for_a_silent_client():
    threads = threading.active_count()
    with socket.socket() as client:
        with Station() as station:
            client.connect(("127.0.0.1", urlsplit(station.url).port))
        assert station.listeners == 0
    assert threading.active_count() <= threads
