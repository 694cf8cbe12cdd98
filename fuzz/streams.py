"""What the targets for containers share: every way of reading, each whole and in pieces.

An input's first byte chooses the way, and its second the options. The rest is the stream.
"""

import json
import math
from functools import partial

from fuzz.targets import Target
from streamtag.errors import StreamtagError
from streamtag.events import Packet, TagFound
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.output import ParserSettings
from streamtag.parsers.stream_parser import StreamParser
from streamtag.probing.prober import ProbeOptions, Prober
from streamtag.tags.titles import read_title

STEPS = (509, 97, 13, 1)
MOST_PIECES = 300
LONG, LONG_BYTES = 0xC0, 200_000  # past what a remote probe reads before it skips to the end
TIGHT = Limits(
    tag_bytes=400, tag_entries=4, tail_bytes=300, chapters=1, nesting=2, packet_bytes=500, junk_bytes=200,
    ogg_streams=1, codebook_values=2000, http_head_bytes=100, header_bytes=600,
)  # fmt: skip


def stream(data, step, *, seeking=False, **options):
    parser, events = StreamParser(**options), []
    try:
        if seeking:
            parser.seek_within(len(data))
            while (at := parser.wanted_offset) is not None and at < len(data):
                events += parser.feed(data[at : at + step])
        else:
            for at in range(0, len(data), step):
                events += parser.feed(data[at : at + step])
        events += parser.close()
    except StreamtagError as error:
        return events, repr(error)
    return events, parser.position


def probe(data, step, *, encoding, limits, seeking=False, verify=False, is_remote=False):
    prober = Prober(
        ProbeOptions(ParserSettings("", encoding, limits), verify, ()),
        len(data) if seeking else None,
        is_remote=is_remote,
    )
    at = 0
    try:
        while not prober.done:
            at = prober.offset if seeking else at
            prober.feed(data[at : at + step])
            at += step
        return [prober.summary()], None
    except StreamtagError as error:
        return [], repr(error)


WAYS = (
    stream,
    partial(probe, seeking=True),
    partial(stream, seeking=True),
    probe,
    partial(stream, packets=False),
    partial(probe, seeking=True, verify=True),
    partial(probe, seeking=True, is_remote=True),
    partial(probe, verify=True),
)


def check(read, data, step):
    whole = read(data, len(data) + 1)
    assert read(data, max(step, len(data) // MOST_PIECES)) == whole, "the result depends on chunking"
    for found in whole[0]:
        if isinstance(found, Packet):
            assert 0 <= found.duration < math.inf, "a packet's duration"
            assert math.isfinite(found.position), "a packet's position"
        else:
            json.dumps(found.to_json(), allow_nan=False, ensure_ascii=False).encode()
        if isinstance(found, TagFound):
            read_title(found)


def run(data, repair):
    way, options = data[:2].ljust(2, b"\0")
    read = partial(
        WAYS[way % len(WAYS)],
        limits=TIGHT if options & 0x0C == 0x0C else DEFAULT_LIMITS,
        encoding=None if options & 0x10 else "cp1252",  # working it out is slow
    )
    data = data[2:] if options & 0x20 else repair(data[2:])
    if options & 0xFC == LONG and len(data) > 500:
        data *= LONG_BYTES // len(data) + 1
    check(read, data, STEPS[options & 3])


def target(files, words, repair=bytes):
    """`repair` mends the checksums and sizes that would keep a mutation from being read."""

    def seeds():
        yield from (bytes([way, LONG]) + next(iter(files())) for way in (1, 6))
        for file in files():
            yield from (bytes([way, 0]) + file for way in range(len(WAYS)))

    return Target(partial(run, repair=repair), seeds, words.split(b"|"))
