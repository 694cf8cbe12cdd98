"""Sends one file to many loopback ports in real time, out of phase."""

import socket
import time
from dataclasses import dataclass
from pathlib import Path

import streamtag as st
from streamtag.rtp import Packetizer


@dataclass(frozen=True, slots=True)
class Stream:
    port: int
    datagrams: list[tuple[float, bytes]]
    frames: int
    sample_rate: int


def prepare(path: Path, ports: list[int], seconds: float) -> list[Stream]:
    """Each stream plays another part of the file's first track."""
    parser = st.StreamParser()
    events = parser.feed(path.read_bytes()) + parser.close()
    header, *later = (event for event in events if isinstance(event, st.Header))
    end = events.index(later[0]) if later else None
    packets = [event for event in events[:end] if isinstance(event, st.Packet)]
    spare = packets[-1].position - seconds
    if header.codec != "vorbis" or spare < 0:
        raise SystemExit(f"{path} must hold at least {seconds:g} s of Vorbis")
    streams = []
    for number, port in enumerate(ports):
        phase = number / len(ports)
        start = spare * phase
        packetizer = Packetizer()
        packetizer.start_track(*header.config)
        outgoing = packetizer.packetize(p.data for p in packets if start <= p.position < start + seconds)
        datagrams = [(each.time + phase, each.data) for each in outgoing]
        streams.append(
            Stream(port, datagrams, round(packetizer.time * header.sample_rate), header.sample_rate)
        )
    return streams


def send(streams: list[Stream], port: int) -> float:
    """From `port`. Returns the most that a datagram was late, in seconds."""
    schedule = [(at, stream.port, data) for stream in streams for at, data in stream.datagrams]
    schedule.sort(key=lambda entry: entry[0])
    lag, start = 0.0, time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender, socket.socket(type=socket.SOCK_DGRAM) as reports:
        sender.bind(("127.0.0.1", port))
        reports.bind(("127.0.0.1", port + 1))
        for at, destination, data in schedule:
            if (early := start + at - time.monotonic()) > 0:
                time.sleep(early)
            sender.sendto(data, ("127.0.0.1", destination))
            lag = max(lag, -early)
    return lag
