"""The soak's peers, all on loopback: flapping stations, a lossy RTP sender and the monitor's clients."""

import asyncio
import io
import itertools
import random
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mutagen.ogg import OggPage
from mutagen.oggvorbis import OggVorbis

from streamtag.rtp import Packetizer

_FIXTURES = Path(__file__).parent.parent / "tests" / "fixtures"
_MP3 = (_FIXTURES / "cbr.mp3").read_bytes()
_SEGMENTS = {"mp3": _MP3, "ts": (_FIXTURES / "segments" / "tone.ts").read_bytes()}
_METAINT = 4000
_SECONDS_A_TRACK = 0.5
"""A track is two seconds of audio, so everything runs at four times real time."""
_LOSS, _REORDERING, _DUPLICATION = 0.03, 0.05, 0.02

happened: Counter[str] = Counter()
_random = random.Random(1)
_numbers = itertools.count()


def encode_links(folder: Path) -> list[bytes]:
    """Two seconds of Ogg Vorbis in 24 settings, for more sets of codebooks than any cache holds."""
    command = ["ffmpeg", "-nostdin", "-v", "error", "-f", "lavfi", "-i", "sine=440:d=2"]
    for number, (rate, channels, quality) in enumerate(
        itertools.product(("11025", "22050", "44100"), "12", "0247")
    ):
        command += ["-c:a", "libvorbis", "-ar", rate, "-ac", channels, "-q:a", quality]
        command += [f"{folder}/{number}.ogg"]
    subprocess.run(command, check=True)
    return [path.read_bytes() for path in sorted(folder.glob("*.ogg"))]


class Stations:
    """`/icy`, `/ogg`, `/mp3/live.m3u8` and `/ts/live.m3u8`, which fail now and then, and `/hook`."""

    def __init__(self, links: list[bytes]) -> None:
        self._links = links

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, asyncio.CancelledError):
            path = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode().partition("?")[0]
            if _random.random() < 0.05:
                writer.write(_reply(b"", "503 Busy"))
            elif path == "/hook":
                happened["webhooks delivered"] += 1
                writer.write(_reply(b""))
            elif path == "/icy":
                await _play(b"ICY 200 OK\r\nicy-metaint: %d\r\n\r\n" % _METAINT, _icy(), reader, writer)
            elif path == "/ogg":
                await _play(b"HTTP/1.0 200 OK\r\nicy-name: Ogg\r\n\r\n", self._ogg(), reader, writer)
            else:
                writer.write(_hls(*path.split("/")[1:]))
        writer.close()

    def _ogg(self) -> Iterator[bytes]:
        while True:
            file = io.BytesIO(_random.choice(self._links))
            link = OggVorbis(file)
            link["title"] = _title()
            file.seek(0)
            link.save(file)
            yield file.getvalue()


async def _play(
    head: bytes, tracks: Iterator[bytes], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """A few tracks and part of one; then the connection is closed, aborted or left silent."""
    writer.write(head)
    for track in itertools.islice(tracks, _random.randint(1, 10)):
        writer.write(track)
        await writer.drain()
        await asyncio.sleep(_SECONDS_A_TRACK)
    writer.write(next(tracks)[: _random.randrange(5000)])
    match _random.randrange(6):
        case 0:
            await reader.read()
        case 1 | 2:
            writer.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, (1).to_bytes(8, "little")
            )
            writer.transport.abort()


def _icy() -> Iterator[bytes]:
    audio = b""
    while True:
        audio += _MP3
        text = f"StreamTitle='{_title()}';".encode().ljust(64, b"\0")
        whole = len(audio) // _METAINT * _METAINT
        yield b"".join(audio[at : at + _METAINT] + b"\x04" + text for at in range(0, whole, _METAINT))
        audio = audio[whole:]


def _hls(kind: str, name: str) -> bytes:
    if not name.endswith(".m3u8"):
        return _reply(_SEGMENTS[kind])
    newest = int(time.monotonic() / _SECONDS_A_TRACK)
    if newest % 40 < 4:
        return _reply(b"", "404 Not Found")
    lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1", f"#EXT-X-MEDIA-SEQUENCE:{newest - 8}"]
    for number in range(newest - 8, newest):
        lines += ["#EXT-X-DISCONTINUITY"] * (kind == "ts" or number % 7 == 0)
        lines += [f"#EXTINF:1,Artist {number} - Title {number}", f"{number}.{kind}"]
    return _reply("\n".join(lines).encode())


def _reply(body: bytes, status: str = "200 OK") -> bytes:
    return f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body


def _title() -> str:
    """Never the same twice, so that anything kept by title would grow."""
    number = next(_numbers)
    return f"Artist {number} - Title {number}"


async def send_rtp(port: int, dialect: str, links: list[bytes], tracks_a_sender: int) -> None:
    """Each sender has a new SSRC and port, and half of them leave without a goodbye."""
    while True:
        packetizer = Packetizer(dialect)
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind(("127.0.0.1", 0))
            for _ in range(tracks_a_sender):
                identification, _comment, setup, *audio = _packets(_random.choice(links))
                packetizer.start_track(identification, setup, [("TITLE", _title())])
                datagrams = _mistreat(packetizer.packetize(audio))
                for at in range(0, len(datagrams), 6):
                    for datagram in datagrams[at : at + 6]:
                        sender.sendto(datagram.data, ("127.0.0.1", port + datagram.rtcp))
                    await asyncio.sleep(_SECONDS_A_TRACK * 6 / len(datagrams))
            if _random.random() < 0.5:
                goodbye = packetizer.report(time.time(), packetizer.time, goodbye=True)
                sender.sendto(goodbye, ("127.0.0.1", port + 1))
        await asyncio.sleep(1.5)


def _packets(link: bytes) -> list[bytes]:
    file, pages = io.BytesIO(link), []
    while file.tell() < len(link):
        pages.append(OggPage(file))
    return OggPage.to_packets(pages)


def _mistreat(datagrams: list) -> list:
    sent = []
    for datagram in datagrams:
        if _random.random() < _LOSS:
            happened["datagrams dropped"] += 1
            continue
        is_early = _random.random() < _REORDERING
        sent.insert(max(0, len(sent) - 2 * is_early), datagram)
        sent += [datagram] * (_random.random() < _DUPLICATION)
        happened.update({"datagrams sent": 1, "datagrams reordered": is_early})
    return sent


async def visit(port: int) -> None:
    """Clients of the monitor: most follow its events for a moment and vanish, and the rest ask for a page."""
    pages = "/", "/api/stations", "/api/plays?limit=20", "/api/outages?limit=20", "/metrics"
    while True:
        path = _random.choice(pages) if _random.random() < 0.3 else "/api/events"
        with suppress(OSError):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n".encode())
            with suppress(OSError, TimeoutError):
                async with asyncio.timeout(_random.uniform(0.1, 2)):
                    while data := await reader.read(65536):
                        happened["tracks heard by clients"] += data.count(b"event: play")
                        happened["outages heard by clients"] += data.count(b"event: outage")
            writer.transport.abort()
            happened["event-stream clients" if path == "/api/events" else "pages asked for"] += 1
        await asyncio.sleep(0.2)


async def edit_list(path: Path, base: str) -> None:
    """Four stations stay, and two are replaced by new ones every few seconds."""
    for edition in itertools.count():
        rows = ["name,url,dead air", f"icy,{base}/icy", f"decoded,{base}/icy?decoded,yes", f"ogg,{base}/ogg"]
        rows += [f"hls,{base}/mp3/live.m3u8", *(f"{n},{base}/icy?{n}" for n in (edition, edition + 1))]
        _replace(path, "\n".join(rows))
        happened["lists saved"] += 1
        await asyncio.sleep(4)


def _replace(path: Path, text: str) -> None:
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").replace(path)
