"""WebM as it is made: by Chromium's MediaRecorder, and through a real Icecast."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count

import anyio
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import streamtag as st
from tests.icecast import Icecast
from tests.monitor.test_page import LOOPBACK_ONLY
from tests.parsers.peers import ffmpeg
from tests.support import FIXTURES, PATIENCE, fixture, iterate, of, packets, parse, program

RECORDER = b"""<!doctype html><script>
const context = new AudioContext(), tone = new OscillatorNode(context, {frequency: 440});
const destination = context.createMediaStreamDestination();
tone.connect(destination);
tone.start();
const recorder = new MediaRecorder(destination.stream, {mimeType: "audio/webm;codecs=opus"});
let sent = Promise.resolve();
const send = body => { sent = sent.then(() => fetch("/chunk", {method: "POST", body})); };
recorder.ondataavailable = event => send(event.data);
recorder.onstop = () => send("end");
recorder.start(100);
</script>"""


class Uploads(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(RECORDER)

    def do_POST(self):
        self.server.chunks.put(self.rfile.read(int(self.headers["Content-Length"])))
        self.answer(b"")

    def answer(self, body):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


def pitch(blocks):
    samples = np.concatenate([block.samples[:, 0] for block in blocks])
    return np.abs(np.fft.rfft(samples)).argmax() * blocks[0].sample_rate / len(samples)


@pytest.mark.slow
def test_samples_come_while_chromium_is_recording(tmp_path):
    pytest.importorskip("av")
    path, received, has_a_second = program("chromium"), [], threading.Event()

    async def upload():
        while (chunk := await anyio.to_thread.run_sync(server.chunks.get, True, PATIENCE)) != b"end":
            received.append(chunk)
            yield chunk

    async def ingest():
        events = []
        async with (st.source(upload()) | st.decode()).open() as stream:
            async for event in stream:
                events.append(event)
                if isinstance(event, st.PcmBlock) and event.position > 1:
                    has_a_second.set()
        return events

    with ThreadingHTTPServer(("127.0.0.1", 0), Uploads) as server, ThreadPoolExecutor() as pool:
        server.chunks = queue.SimpleQueue()
        pool.submit(server.serve_forever, 0.01)
        try:
            with sync_playwright() as playwright:
                options = [*LOOPBACK_ONLY, "--autoplay-policy=no-user-gesture-required"]
                page = playwright.chromium.launch(executable_path=path, args=options).new_page()
                page.goto(f"http://127.0.0.1:{server.server_port}/")
                ingestion = pool.submit(anyio.run, ingest)
                assert has_a_second.wait(PATIENCE)
                assert page.evaluate("recorder.state") == "recording"
                page.evaluate("recorder.stop()")
                events = ingestion.result(PATIENCE)
        finally:
            server.shutdown()

    blocks = of(st.PcmBlock, events)
    assert of(st.Problem, events) == []
    assert pitch(blocks) == pytest.approx(440, abs=3)
    (file := tmp_path / "recording.webm").write_bytes(b"".join(received))
    samples = len(ffmpeg("-i", file, *["-ac", "1", "-f", "s16le", "-"])) // 2
    assert sum(len(block.samples) for block in blocks) == samples
    assert st.probe_file(file).duration == pytest.approx(samples / 48000)


@pytest.mark.slow
@pytest.mark.anyio
async def test_a_listener_joins_an_icecast_mount():
    options = (
        "-c:a libvorbis -metadata artist=Lanterns -metadata title=Harbour -cluster_time_limit 500 -live 1"
    )
    data = ffmpeg(f"-f lavfi -i sine=440:d=400 {options} -f webm -")
    sent, parts = packets(parse(data)), count()

    def audio():
        """Icecast has dropped the first part from its burst before the listener comes."""
        at = 60_000 * next(parts)
        if at:
            is_under_way.set()
        return data[at : at + 60_000] or threading.Event().wait(0.1) or b"\xec\x80"

    with Icecast() as icecast:
        is_under_way = threading.Event()
        icecast.mount("/live.webm", "audio/webm", audio)
        assert is_under_way.wait(PATIENCE)
        events = []
        with anyio.fail_after(PATIENCE):
            async with (st.source(icecast.url("/live.webm")) | st.tracks()).open() as stream:
                async for event in stream:
                    events.append(event)
                    if isinstance(event, st.Packet) and event.position > 3:
                        break
        summary = await st.probe(icecast.url("/live.webm"))

    assert of(st.Problem, events) == []
    assert [(track.artist, track.title) for track in of(st.Track, events)] == [("Lanterns", "Harbour")]
    assert of(st.Packet, events)[0].position == 0
    assert packets(events)[:50] != sent[:50]
    assert b"".join(packets(events)) in b"".join(sent)
    assert (summary.codec, summary.duration, summary.fields["title"]) == ("vorbis", None, ("Harbour",))


@pytest.mark.anyio
@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize(
    ("name", "recorded"),
    [
        ("opus.webm", "Lanterns - Harbour.opus"),
        ("live.webm", "Lanterns - Harbour.ogg"),
        ("tagged.mka", "The Lanterns - Harbour.mp3"),
    ],
)
async def test_recording(name, recorded, is_piped, tmp_path):
    data = fixture(f"matroska/{name}")
    await (
        st.source(iterate([data]) if is_piped else FIXTURES / "matroska" / name) | st.record(tmp_path)
    ).run()
    (file,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert file.name.endswith(recorded)
    assert packets(parse(file.read_bytes())) == packets(parse(data))
