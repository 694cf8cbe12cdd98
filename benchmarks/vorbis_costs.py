"""What a live stream pays for Vorbis: a packet at a time, a setup header, and memory over ten hours.

Usage: python benchmarks/vorbis_costs.py MUSIC.ogg

Exits 1 if a setup header takes 5 ms, or ten hours take 5% more memory than one.
"""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import AsyncIterator, Callable
from functools import partial
from itertools import count
from pathlib import Path

import anyio
import av

import streamtag as st

ROUNDS = 9


def median_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def ours(config: tuple[bytes, ...], packets: list[bytes], batch: int) -> None:
    decoder = st.VorbisDecoder(*config)
    for at in range(0, len(packets), batch):
        decoder.decode(packets[at : at + batch])


def ffmpegs(extradata: bytes, packets: list[bytes]) -> None:
    context = av.CodecContext.create("vorbis", "r")
    context.extradata = extradata
    for packet in packets:
        context.decode(av.Packet(packet))


def peak_megabytes(path: Path, hours: float) -> float:
    """Run in a new process. The file is played over and over, as a chain."""

    async def chain() -> AsyncIterator[bytes]:
        while True:
            yield data

    async def play() -> None:
        async with (st.source(chain()) | st.decode() | st.only(st.PcmBlock)).open() as blocks:
            async for block in blocks:
                if block.position >= 3600 * hours:
                    return

    data = path.read_bytes()
    anyio.run(play)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(path: Path) -> int:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        one, ten = (pool.apply(peak_megabytes, (path, hours)) for hours in (1, 10))
    print(f"peak memory: {one:.1f} MB for one hour, {ten:.1f} MB for ten")

    parser = st.StreamParser()
    events = parser.feed(path.read_bytes()) + parser.close()
    identification, setup = next(event.config for event in events if isinstance(event, st.Header))
    packets = [event.data for event in events if isinstance(event, st.Packet)]
    with av.open(str(path)) as container:
        extradata = container.streams.audio[0].codec_context.extradata or b""

    alone, batched = (
        median_seconds(partial(ours, (identification, setup), packets, size)) for size in (1, 256)
    )
    theirs = median_seconds(partial(ffmpegs, extradata, packets))
    each = 1e6 / len(packets)
    print(f"one packet: {alone * each:.1f} µs; in batches: {batched * each:.1f}; FFmpeg: {theirs * each:.1f}")

    unseen = (setup + bytes(padding) for padding in count(1))  # bytes after the framing bit defeat the caches
    new = median_seconds(lambda: st.VorbisDecoder(identification, next(unseen)).decode(packets[:1]))
    known = median_seconds(lambda: st.VorbisDecoder(identification, setup).decode(packets[:1]))
    theirs = median_seconds(partial(ffmpegs, extradata, packets[:1]))
    print(
        f"a new setup header: {new * 1e3:.2f} ms; a known one: {known * 1e3:.2f}; FFmpeg: {theirs * 1e3:.2f}"
    )
    return new >= 0.005 or ten > 1.05 * one


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if sys.argv[1:] else __doc__)
