"""The example service, under uvicorn."""

import hashlib
import json
import socket
import subprocess
import sys
import time

import httpx
import pytest
from websockets.sync.client import connect

from tests.support import PATIENCE, ROOT, fixture, pieces

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uploads")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "uvicorn", "upload_service:app", "--app-dir", ROOT / "examples"]
        options = ["--fd", str(listener.fileno()), "--log-level", "error"]
        with subprocess.Popen([*command, *options], cwd=folder, pass_fds=[listener.fileno()]) as server:
            try:
                yield f"127.0.0.1:{listener.getsockname()[1]}", folder
            finally:
                server.kill()


def raw(address, data):
    chunks = iter(pieces(data, 1000))
    return httpx.put(f"http://{address}/raw", content=chunks, timeout=PATIENCE, trust_env=False).json()


def multipart(address, data):
    files = {"file": ("../song", data)}
    return httpx.post(f"http://{address}/form", files=files, timeout=PATIENCE, trust_env=False).json()


def websocket(address, data):
    with connect(f"ws://{address}/socket", open_timeout=PATIENCE, proxy=None) as client:
        for piece in [*pieces(data, 10_000), b""]:
            client.send(piece)
        return json.loads(client.recv(PATIENCE))


@pytest.mark.parametrize("upload", [raw, multipart, websocket])
@pytest.mark.parametrize("name", ["vorbis.ogg", "tagged.flac", "mp4/alac.m4a"])
def test_an_upload_is_stored_and_measured(service, upload, name):
    (address, folder), data = service, fixture(name)
    answer = upload(address, data)
    assert (folder / answer["path"]).read_bytes() == data
    assert answer["sha256"] == hashlib.sha256(data).hexdigest()
    assert answer["fields"]["title"]
    assert (len(answer["peaks"]), list(answer["loudness"])) == (1000, ["integrated", "range", "true_peak"])


@pytest.mark.parametrize("upload", [raw, multipart, websocket])
def test_what_is_not_audio_is_stored_and_refused(service, upload):
    (address, folder), data = service, b"%PDF-" + bytes(1_500_000)
    answer = upload(address, data)
    assert answer["error"] == "unsupported format: PDF"
    assert (folder / answer["path"]).read_bytes() == data


def test_an_upload_that_breaks_off_is_removed(service):
    address, folder = service
    before, deadline = set(folder.iterdir()), time.monotonic() + PATIENCE

    def wait_for_files(count):
        while len(set(folder.iterdir()) - before) != count:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with connect(f"ws://{address}/socket", open_timeout=PATIENCE, proxy=None) as client:
        client.send(fixture("vorbis.ogg")[:5000])
        wait_for_files(1)
    wait_for_files(0)
