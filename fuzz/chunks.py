"""ASF, RIFF and AIFF."""

import struct

from fuzz.streams import target
from tests.builders import id3
from tests.parsers import asf_files as built
from tests.parsers.lossless import ID3V1
from tests.parsers.test_asf import (
    STREAM,
    WMA,
    asf,
    asf_object,
    content,
    extended,
    extension,
    library,
    picture,
    wide,
)
from tests.parsers.test_wav_aiff import FORMAT, aiff, chunk, common, info, wav
from tests.support import fixture

TAG = id3(TIT2="One")


def wav_files():
    data = chunk(b"data", bytes(41))
    cue = chunk(b"cue ", struct.pack("<III4s3I", 1, 1, 0, b"data", 0, 0, 5))
    labels = chunk(b"labl", b"\1\0\0\0A\0") + chunk(b"ltxt", struct.pack("<II12x", 1, 4))
    yield wav(FORMAT, info(), data, cue, chunk(b"LIST", b"adtl" + labels), chunk(b"id3 ", TAG))
    yield wav(chunk(b"bext", b"One".ljust(602, b"\0") + b"A=PCM"), FORMAT, data) + ID3V1
    yield wav(FORMAT, info(b""), chunk(b"data", bytes(40), 0xFFFFFFFF), size=0)
    yield wav(data, FORMAT) + wav(FORMAT, chunk(b"data", bytes(300), 0)) + info()
    yield from (fixture(name)[:500] for name in ("rf64.wav", "adpcm.wav", "rifx.wav", "tone.w64"))
    yield fixture("mp3.wav")


def caf_files():
    yield from (fixture("alac.caf"), fixture("piped.caf")[:500])


def au_files():
    yield fixture("tagged.au")[:500]
    yield struct.pack("<4s5I", b"dns.", 24, 0xFFFFFFFF, 25, 8000, 1) + bytes(300) + ID3V1


def aiff_files():
    yield from (fixture(name)[:500] for name in ("tagged.aiff", "ima4.aifc"))
    texts = (b"NAME", b"One"), (b"ANNO", b"x"), (b"MARK", b"\0\1\0\1\0\0\0\2\1A"), (b"ID3 ", TAG)
    yield aiff(common(10), *texts, (b"COMT", struct.pack(">HIHH2s", 1, 0, 0, 2, b"hi")), (b"SSND", bytes(28)))
    yield aiff(common(10, b"sowt\0\0"), (b"SSND", bytes(28)), form=b"AIFC")


def asf_files():
    attributes = ("WM/Year", 0, wide("1999")), ("WM/Track", 3, bytes(4)), ("IsVBR", 2, bytes(4)), picture(8)
    yield asf(content("One"), extended(*attributes))
    yield asf(library(*attributes, ("Id", 6, bytes(16)), ("ID3", 1, TAG)))
    extended_stream = asf_object("14E6A5CB-C672-4332-8399-A96952065B5A", bytes(64), STREAM)
    yield asf(extension(extended_stream), stream=b"")
    yield WMA
    yield (built.file(built.FRAGMENTS[:5], spread=struct.pack("<BHH", 2, 40, 10)) + built.INDEX)
    yield built.file(built.COMPRESSED, broadcast=True) * 2
    yield built.file(built.singles(lead=b"", kinds=(2, 1, 3, 2, 2, 3, 1), size=0), sizes=(50, 200))


WAV = target(wav_files, b"RIFF|RF64|ds64|fmt |fact|data|LIST|INFO|adtl|note|JUNK|id3 ")
CAF = target(caf_files, b"caff|desc|kuki|pakt|info|data|free|lpcm|aac |alac|ima4|opus|flac|dfLa")
AU = target(au_files, b".snd|dns.|title=")
AIFF = target(aiff_files, b"AIFC|COMM|SSND|MARK|COMT|AUTH|ID3 |fl32|alaw|ima4")
ASF = target(asf_files, "WM/Picture|WM/TrackNumber|WM/Genre".encode("utf-16-le").replace(b"|\0", b"|"))
