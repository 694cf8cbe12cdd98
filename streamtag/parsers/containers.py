"""The built-in containers: one row each, with all that the rest of streamtag needs to know about it."""

from collections.abc import Mapping
from typing import NamedTuple

from streamtag.events import Header
from streamtag.parsers import au
from streamtag.parsers.asf.demuxer import parse_asf
from streamtag.parsers.flac.demuxer import parse_flac
from streamtag.parsers.format import Format
from streamtag.parsers.iff.aiff import AiffFile
from streamtag.parsers.iff.caf import CafFile
from streamtag.parsers.iff.chunks import ChunkFile
from streamtag.parsers.iff.wav import RifxFile, Wave64File, WavFile
from streamtag.parsers.matroska.demuxer import parse_matroska
from streamtag.parsers.monkeys_audio import parse_monkeys_audio
from streamtag.parsers.mp4.demuxer import parse_mp4
from streamtag.parsers.mpeg_audio import adts_header, mpeg_header, sync
from streamtag.parsers.mpeg_audio.demuxer import parse_frames
from streamtag.parsers.mpegts.demuxer import parse_mpegts
from streamtag.parsers.mpegts.packets import PACKET_START, is_transport_stream
from streamtag.parsers.musepack.demuxer import parse_musepack
from streamtag.parsers.musepack.framing import STREAM_HEADER, is_stream_header
from streamtag.parsers.ogg.demuxer import parse_ogg
from streamtag.parsers.ogg.pages import PAGE_START, is_page
from streamtag.parsers.wavpack import parse_wavpack


class Container(NamedTuple):
    """What holds for every `Header` with one `container`. A user's own gets the defaults."""

    label: str
    """Its name in messages."""
    formats: tuple[Format, ...] = ()
    """The ways in which it can start."""
    has_links: bool = False
    """Whether every header starts a new track, whose tags replace the last."""
    tags_follow_header: bool = False
    """Whether a live stream's title comes after its header, so that a probe waits for it."""
    has_frame_headers: bool = False
    """Whether packets are MPEG or ADTS frames. Each describes itself, and waits for the next."""
    split_codecs: tuple[str, ...] = ()
    """Codecs of which a packet is just the next bytes, so that the decoder must find the frames."""
    has_packets: bool = True


_SPLIT = ("aac_latm", "ac3", "dts", "eac3", "flac")
_MP4 = rb".{4}(?:ftyp|styp|moov|moof)|\0.{3}(?:mdat|free|skip|wide)"


def _chunked(kind: type[ChunkFile]) -> Format:
    """It seeks because the chunks that describe the audio may come after it."""
    return Format(kind.container, kind.signature.pattern, kind.parse_all, seeks=True)


CONTAINERS: Mapping[str, Container] = {
    "flac": Container("FLAC", (Format("flac", rb"fLaC", parse_flac),), has_links=True),
    "wav": Container("WAV", (_chunked(WavFile), _chunked(RifxFile)), split_codecs=_SPLIT),
    "w64": Container("Wave64", (_chunked(Wave64File),), split_codecs=_SPLIT),
    "aiff": Container("AIFF", (_chunked(AiffFile),)),
    "caf": Container("CAF", (_chunked(CafFile),)),
    "au": Container("AU", (Format("au", au.SIGNATURE, au.parse_au),)),
    "raw": Container("raw samples"),
    "mp4": Container("MP4", (Format("mp4", _MP4, parse_mp4, seeks=True),)),
    "asf": Container(
        "ASF",
        (Format("asf", rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", parse_asf),),
        split_codecs=(*_SPLIT, "mp1", "mp2", "mp3"),
    ),
    "wavpack": Container("WavPack", (Format("wavpack", rb"wvpk", parse_wavpack),), has_packets=False),
    "ape": Container(
        "Monkey's Audio", (Format("ape", rb"MAC[ F].[\x0e\x0f]", parse_monkeys_audio),), has_packets=False
    ),
    "matroska": Container(
        "Matroska", (Format("matroska", rb"\x1a\x45\xdf\xa3", parse_matroska, seeks=True),), has_links=True
    ),
    "ogg": Container(
        "Ogg",
        (Format("ogg", PAGE_START.pattern.pattern, parse_ogg, confirm=is_page),),
        has_links=True,
        tags_follow_header=True,
    ),
    "musepack": Container(
        "Musepack",
        (
            Format("musepack", rb"MPCK|MP\+[\x07\x17]", parse_musepack),
            Format("musepack", STREAM_HEADER, parse_musepack, confirm=is_stream_header),
        ),
    ),
    "mpegts": Container(
        "MPEG-TS",
        (Format("mpegts", PACKET_START, parse_mpegts, confirm=is_transport_stream),),
        has_frame_headers=True,
    ),
    "mpeg": Container(
        "MPEG audio",
        (Format("mpeg", mpeg_header.SIGNATURE, parse_frames, confirm=sync.opens_at),),
        has_frame_headers=True,
    ),
    "adts": Container(
        "ADTS",
        (Format("adts", adts_header.SIGNATURE, parse_frames, confirm=sync.opens_at),),
        has_frame_headers=True,
    ),
    "rtp": Container("RTP", has_links=True, tags_follow_header=True),
}


def is_adts(header: Header) -> bool:
    """Whether AAC packets are ADTS frames. Bare AAC cannot be decoded without a `config`."""
    return container_of(header).has_frame_headers or not header.config


def container_of(header: Header) -> Container:
    return CONTAINERS.get(header.container) or Container(header.container)
