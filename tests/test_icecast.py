"""`streamtag watch` against the real thing."""

import itertools
import json
import queue
import signal
import subprocess
import threading
from collections import defaultdict
from contextlib import contextmanager

import pytest

import streamtag as st
from tests.builders import ogg_bytes, ogg_link
from tests.icecast import Icecast
from tests.support import PATIENCE, STREAMTAG, collect, fixture, json_lines, streamtag

ICY_MOUNTS = {"/mp3": ("audio/mpeg", "cbr.mp3"), "/aac": ("audio/aac", "stereo.aac")}
MOUNTS = [*ICY_MOUNTS, "/ogg"]


class Studio:
    """Plays one song on every mount."""

    def __init__(self, icecast):
        self._icecast = icecast
        self._serials = itertools.count(1)

    def go_on_air(self, song):
        self._song = song
        for mount, (content_type, name) in ICY_MOUNTS.items():
            self._icecast.mount(mount, content_type, lambda name=name: fixture(name))
        self._icecast.mount("/ogg", "application/ogg", self._link)
        self.play(song)

    def play(self, song):
        self._song = song
        for mount in ICY_MOUNTS:
            self._icecast.set_title(mount, " - ".join(song))

    def _link(self):
        artist, title = self._song
        return ogg_bytes(ogg_link(f"ARTIST={artist}", f"TITLE={title}", serial=next(self._serials)))


@pytest.fixture
def icecast():
    with Icecast() as server:
        yield server


@contextmanager
def watching(urls):
    lines = queue.SimpleQueue()
    command = [*STREAMTAG, "watch", "--json", *urls]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        reader = threading.Thread(target=lambda: [lines.put(line) for line in process.stdout])
        reader.start()
        try:
            yield process, lambda: json.loads(lines.get(timeout=PATIENCE))
        finally:
            process.kill()
            reader.join()


@pytest.mark.slow
def test_watch_follows_every_mount_through_a_crash(icecast):
    songs = [("Ana", "One"), ("Zoë", "It's – Two"), ("Кино", "Три"), ("Dee", "Four")]
    urls = [icecast.url(mount) for mount in MOUNTS]
    studio, heard = Studio(icecast), defaultdict(list)
    studio.go_on_air(songs[0])
    with watching(urls) as (process, next_track):

        def hear_on_every_mount():
            for _ in urls:
                track = next_track()
                heard[track["source"]].append(track)

        hear_on_every_mount()
        studio.play(songs[1])
        hear_on_every_mount()
        icecast.kill()
        icecast.start()
        studio.go_on_air(songs[2])
        hear_on_every_mount()
        studio.play(songs[3])
        hear_on_every_mount()
        process.send_signal(signal.SIGTERM)
        notes = process.stderr.read().decode()

    assert "Traceback" not in notes
    for url in urls:
        assert [(track["artist"], track["title"]) for track in heard[url]] == songs
        positions = [track["position"] for track in heard[url]]
        assert positions == sorted(set(positions))
        assert any(url in note and "trying again" in note for note in notes.splitlines())


@pytest.mark.slow
def test_the_playlist_that_icecast_makes_plays_and_a_missing_mount_is_an_error(icecast):
    Studio(icecast).go_on_air(("Ana", "One"))
    result = streamtag("watch", "--json", "--count", 1, icecast.url("/mp3.m3u"))
    assert [track["title"] for track in json_lines(result.stdout)] == ["One"]
    result = streamtag("watch", icecast.url("/missing"))
    assert result.returncode == 1
    assert b"404" in result.stderr


@pytest.mark.anyio
async def test_a_mount_is_live_though_icecast_states_a_length_for_old_browsers(icecast):
    icecast.mount("/mp3", "audio/mpeg", lambda: fixture("cbr.mp3"))
    source = st.source(icecast.url("/mp3"), headers={"User-Agent": "Mozilla/4.0 (compatible; MSIE 8.0)"})
    (connected,) = await collect(source | st.take(1))
    assert (connected.headers["content-length"], connected.live) == ("221183499", True)
