"""The code between the parsers and FFmpeg's demuxers. FFmpeg itself runs too, but is not instrumented.

An input's first byte chooses the way of reading, and its second the options. The rest is the stream.
"""

import threading
from contextlib import closing
from dataclasses import replace
from functools import partial

from fuzz.streams import STEPS, TIGHT, check
from fuzz.targets import Target
from streamtag.errors import StreamtagError
from streamtag.limits import DEFAULT_LIMITS
from streamtag.parsers.output import ParserSettings
from streamtag.parsers.stream_parser import BodyParser
from streamtag.probing.prober import ProbeOptions, Prober
from streamtag.sources.ffmpeg.runner import JobRunner
from tests.builders import id3
from tests.parsers.lossless import ID3V1, ape_tag
from tests.support import FIXTURES, fixture

_TIGHT = replace(TIGHT, tag_bytes=4000, tail_bytes=4000, spool_bytes=4000)


def stream(data, step, *, limits, seeking=False):
    parser, events, at = BodyParser(encoding="cp1252", limits=limits), [], 0
    parser.allow_ffmpeg_demuxers(True)
    if seeking:
        parser.seek_within(len(data))
    try:
        with closing(JobRunner()) as runner:
            while (wanted := parser.wanted_offset) is not None:
                at = wanted if seeking else at
                events += parser.feed(chunk) if (chunk := data[at : at + step]) else parser.end()
                at += step
                while parser.job:
                    runner.step_blocking(parser.job)
                    events += parser.resume()
                parser.raise_if_failed()
    except StreamtagError as error:
        return events, repr(error)
    return events, parser.position


def probe(data, step, *, limits, seeking=False):
    options = ProbeOptions(ParserSettings("", "cp1252", limits), False, (), True)
    prober, at = Prober(options, len(data) if seeking else None), 0
    try:
        with closing(JobRunner()) as runner:
            while not prober.done:
                at = prober.offset if seeking else at
                prober.feed(data[at : at + step])
                at += step
                while prober.job:
                    runner.step_blocking(prober.job)
                    prober.resume()
        return [prober.summary()], None
    except StreamtagError as error:
        return [], repr(error)


WAYS = stream, partial(stream, seeking=True), probe, partial(probe, seeking=True)


def run(data):
    way, options = data[:2].ljust(2, b"\0")
    threads = threading.active_count()
    limits = _TIGHT if options & 0x0C == 0x0C else DEFAULT_LIMITS
    check(partial(WAYS[way % len(WAYS)], limits=limits), data[2:], STEPS[options & 3])
    assert threading.active_count() <= threads, "a thread is left"


def seeds():
    files = [path.read_bytes() for path in sorted((FIXTURES / "ffmpeg").iterdir())]
    files += fixture("piped.wv"), fixture("surround.wv")
    files.append((id3(TIT2="One") + fixture("ffmpeg/tone.ac3")) * 2 + ape_tag(b"Ape") + ID3V1)
    return [bytes([way, 0]) + file for file in files for way in range(len(WAYS))]


TARGET = Target(
    run, seeds, b"APETAGEX|ID3\4\0|TAG|wvpk|\x0b\x77|\x7f\xfe\x80\x01|\0\0\1\xba|00wb".split(b"|")
)
