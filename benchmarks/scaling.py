"""How each parser's time and memory grow from a usual input to one ten times as large. Needs ffmpeg.

Each is fed whole and in 512-byte chunks. Exits 1 if either grows more than twice as fast as the input.
"""

import asyncio
import gc
import io
import struct
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from pathlib import Path

import dpkt
import mutagen
from mutagen import apev2, id3, mp4

import streamtag as st
from streamtag.monitor.lists import read_stations
from streamtag.parsers.http_head import read_head
from streamtag.rtp import Packetizer
from streamtag.rtp.sdp import read_sdp
from streamtag.transports.hls.playlist import read_hls
from streamtag.transports.playlist import read_playlist

Read = Callable[[bytes, int], object]

FIXTURES = Path(__file__).parent.parent / "tests" / "fixtures"
MOST_GROWTH = 20
LEAST_SECONDS = 0.005  # less is one copy within the processor's cache, which a larger input cannot match
SECONDS, ENTRIES, COVER_BYTES = 30, 300, 1 << 20
AUDIO = {
    "mp3": "-c:a libmp3lame", "aac": "-c:a aac", "ogg": "-c:a libvorbis", "opus": "-c:a libopus", "flac": "",
    "m4a": "-c:a aac", "mp4": "-c:a aac -frag_duration 2000000", "ts": "-c:a aac", "wav": "", "aiff": "",
    "wma": "", "wv": "", "w64": "", "au": "", "caf": "-c:a alac -ar 16000",
    "webm": "-c:a libopus", "mka": "-c:a wmav2",
}  # fmt: skip
RAW_IP, LOOPBACK = 101, bytes([127, 0, 0, 1])
URL = "http://radio.example/{0}"
# These are only ever read whole.
TEXTS = {
    "M3U": (read_playlist, "#EXTM3U\n", f"#EXTINF:-1,Name\n{URL}\n"),
    "PLS": (read_playlist, "[playlist]\n", f"File{{0}}={URL}\n"),
    "XSPF": (read_playlist, "<playlist><trackList>", f"<track><location>{URL}</location></track>"),
    "ASX": (read_playlist, '<asx version="3">', f'<entry><ref href="{URL}"/></entry>'),
    "HLS": (lambda data: read_hls(data.decode()), "#EXTM3U\n", "#EXTINF:2,Title\n{0}.ts\n"),
    "SDP": (
        lambda data: read_sdp(data.decode()),
        "m=audio 9 RTP/AVP 96\na=rtpmap:96 vorbis/8000\n",
        "a=x:{0}\n",
    ),
    "HTTP head": (lambda data: read_head(data).texts(None), "ICY 200 OK\r\n", "x-{0}: value\r\n"),
    "station list": (read_stations, "name,url\n", f"Station {{0}},{URL}\n"),
}


def ffmpeg(*arguments: object) -> None:
    subprocess.run(["ffmpeg", "-v", "error", "-y", *map(str, arguments)], check=True)


def clip(folder: Path, suffix: str) -> Path:
    if not (path := folder / f"clip.{suffix}").exists():
        ffmpeg("-f", "lavfi", "-i", "anoisesrc=d=3:seed=1", *AUDIO[suffix].split(), path)
    return path


def audio(suffix: str, folder: Path, scale: int) -> bytes:
    path, loops = folder / f"long.{suffix}", SECONDS * scale // 3 - 1
    codec = [] if suffix == "flac" else ["-c:a", "copy"]  # a FLAC frame holds its own number
    ffmpeg("-stream_loop", loops, "-i", clip(folder, suffix), *AUDIO[suffix].split(), *codec, path)
    return path.read_bytes()


def tagged(suffix: str, add: Callable[[mutagen.FileType, int], None], folder: Path, scale: int) -> bytes:
    path = folder / f"tagged.{suffix}"
    path.write_bytes(clip(folder, suffix).read_bytes())
    file = mutagen.File(path)
    if file.tags is None:
        file.add_tags()
    add(file, scale)
    file.save()
    return path.read_bytes()


def texts(file: mutagen.FileType, scale: int) -> None:
    for n in range(ENTRIES * scale):
        if isinstance(file.tags, id3.ID3):
            file.tags.add(id3.TXXX(desc=f"key{n}", text="value"))
        elif isinstance(file.tags, mp4.MP4Tags):
            file[f"----:com.example:key{n}"] = [b"value"]
        else:
            file[f"key{n}"] = "value"


def chapters(file: mutagen.FileType, scale: int) -> None:
    for n in range(ENTRIES * scale):
        if isinstance(file.tags, id3.ID3):
            file.tags.add(id3.CHAP(f"c{n}", n, n + 1, sub_frames=[id3.TIT2(text="Title")]))
        else:
            file.update({f"CHAPTER{n:03}": f"00:{n // 60:02}:{n % 60:02}.000", f"CHAPTER{n:03}NAME": "Title"})


def cover(file: mutagen.FileType, scale: int) -> None:
    data = b"\xff\xd8\xff\xe0" * (COVER_BYTES * scale // 4)
    if isinstance(file.tags, id3.ID3):
        file.tags.add(id3.APIC(mime="image/jpeg", data=data))
    elif isinstance(file.tags, apev2.APEv2):
        file["Cover Art (Front)"] = b"cover.jpg\0" + data
    else:
        file["covr"] = [data]


def icy(_: Path, scale: int) -> bytes:
    frames = (FIXTURES / "stereo.aac").read_bytes()
    blocks = (frames + b"\2" + f"StreamTitle='A - {n}';".encode().ljust(32, b"\0") for n in range(30 * scale))
    return b"ICY 200 OK\r\nicy-metaint: %d\r\n\r\n" % len(frames) + b"".join(blocks)


def webm_texts(folder: Path, scale: int) -> bytes:
    entries = [part for n in range(ENTRIES * scale) for part in ("-metadata", f"key{n}=value")]
    ffmpeg("-i", clip(folder, "webm"), "-c", "copy", *entries, path := folder / "tagged.webm")
    return path.read_bytes()


def repeated(name: str, _: Path, scale: int) -> bytes:
    return (FIXTURES / name).read_bytes() * 20 * scale


def piped_asf(folder: Path, scale: int) -> bytes:
    """A broadcast, with each media object in several packets."""
    path, loops = folder / "piped.asf", SECONDS * scale // 3 - 1
    options = "-c copy -packet_size 300 -seekable 0"
    ffmpeg("-stream_loop", loops, "-i", clip(folder, "wma"), *options.split(), path)
    return path.read_bytes()


def musepack_sv7(_: Path, scale: int) -> bytes:
    """Debian has no encoder, so the frames are a length and then zeros, in 100 words each."""
    frames = 40 * SECONDS * scale
    frame = struct.pack("<I396x", (3200 - 20) << 4)
    return struct.pack("<4sII12x", b"MP+\7", frames, 1 << 24) + frame * frames + bytes(4)


def inputs() -> Iterator[tuple[str, Callable[[Path, int], bytes]]]:
    yield from ((f"{suffix}, audio", partial(audio, suffix)) for suffix in AUDIO)
    yield "aac, ICY titles", icy
    yield "ogg, chained", partial(repeated, "vorbis.ogg")
    yield "wma, broadcast", piped_asf
    yield "mpc, SV7", musepack_sv7
    yield "webm, chained", partial(repeated, "matroska/opus.webm")
    yield "webm, texts", webm_texts
    yield "mpc, repeated", partial(repeated, "chapters.mpc")
    for add, suffixes in ((texts, "mp3 ogg flac m4a wma wv"), (chapters, "mp3 ogg"), (cover, "mp3 m4a wv")):
        yield from (
            (f"{suffix}, {add.__name__}", partial(tagged, suffix, add)) for suffix in suffixes.split()
        )


def capture(folder: Path, scale: int) -> bytes:
    parser, packetizer, file = st.StreamParser(), Packetizer(), io.BytesIO()
    header, *events = parser.feed(audio("ogg", folder, scale)) + parser.close()
    packetizer.start_track(*header.config)
    writer = dpkt.pcap.Writer(file, linktype=RAW_IP)
    for each in packetizer.packetize(event.data for event in events if isinstance(event, st.Packet)):
        udp = dpkt.udp.UDP(sport=4000, dport=5004, ulen=8 + len(each.data), data=each.data)
        writer.writepkt(dpkt.ip.IP(p=17, src=LOOPBACK, dst=LOOPBACK, data=udp), each.time)
    return file.getvalue()


def listing(start: str, entry: str, _: Path, scale: int) -> bytes:
    return (start + "".join(entry.format(n) for n in range(10 * ENTRIES * scale))).encode()


def cases() -> Iterator[tuple[str, Callable[[Path, int], bytes], Read]]:
    yield from ((name, make, parse) for name, make in inputs())
    yield "pcap, RTP", capture, receive
    for name, (read, start, entry) in TEXTS.items():
        yield name, partial(listing, start, entry), lambda data, _, read=read: read(data)


def receive(data: bytes, chunk: int) -> None:
    async def chunks() -> AsyncIterator[bytes]:
        for at in range(0, len(data), chunk):
            yield data[at : at + chunk]

    asyncio.run(st.source(chunks()).run())


def parse(data: bytes, chunk: int) -> None:
    parser = st.StreamParser()
    for at in range(0, len(data), chunk):
        parser.feed(data[at : at + chunk])
    parser.close()


def costs(read: Read, data: bytes, chunk: int) -> tuple[float, int]:
    """The best CPU time of three, and the most memory that was allocated at once."""
    gc.collect()
    gc.freeze()  # or only the larger input would pay for a walk through all that is loaded
    times = []
    for _ in range(3):
        start = time.process_time()
        read(data, chunk)
        times.append(time.process_time() - start)
    tracemalloc.start()
    read(data, chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(min(times), LEAST_SECONDS), peak


def main() -> int:
    worst = 0.0
    print(f"{'growth of':18}{'input':>7}{'whole: time':>14}{'memory':>8}{'chunks: time':>14}{'memory':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for name, make, read in cases():
            usual, large = make(Path(folder), 1), make(Path(folder), 10)
            row = [
                after / before
                for chunk in (len(large), 512)
                for before, after in zip(costs(read, usual, chunk), costs(read, large, chunk), strict=True)
            ]
            print(f"{name:18}{len(large) / len(usual):7.1f}" + "{:14.1f}{:8.1f}{:14.1f}{:8.1f}".format(*row))
            worst = max(worst, *row)
    return worst > MOST_GROWTH


if __name__ == "__main__":
    sys.exit(main())
