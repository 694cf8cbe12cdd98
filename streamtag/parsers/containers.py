"""The built-in containers: one row each, with all that the rest of streamtag needs to know about it."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from streamtag.events import Header
from streamtag.parsers import au
from streamtag.parsers.asf.demuxer import parse_asf
from streamtag.parsers.ffmpeg import frames, headers
from streamtag.parsers.ffmpeg.demuxer import parse_for_packets, parse_with_ffmpeg
from streamtag.parsers.ffmpeg.job import Demuxer, FrameSize
from streamtag.parsers.flac.demuxer import parse_bare_flac, parse_flac
from streamtag.parsers.flac.frame_header import SYNC as FLAC_SYNC
from streamtag.parsers.flac.frames import opens_frames
from streamtag.parsers.format import Format, Parser
from streamtag.parsers.iff.aiff import AiffFile
from streamtag.parsers.iff.caf import CafFile
from streamtag.parsers.iff.chunks import ChunkFile
from streamtag.parsers.iff.wav import RifxFile, Wave64File, WavFile
from streamtag.parsers.matroska.demuxer import parse_matroska
from streamtag.parsers.monkeys_audio import parse_monkeys_audio
from streamtag.parsers.mp4.demuxer import parse_mp4
from streamtag.parsers.mpeg_audio import adts_header, mpeg_header, sync
from streamtag.parsers.mpeg_audio.demuxer import parse_bare_frames
from streamtag.parsers.mpegts.demuxer import parse_mpegts
from streamtag.parsers.mpegts.packets import PACKET_START, is_transport_stream
from streamtag.parsers.musepack.demuxer import parse_musepack
from streamtag.parsers.musepack.framing import STREAM_HEADER, is_stream_header
from streamtag.parsers.ogg.demuxer import parse_ogg
from streamtag.parsers.ogg.pages import PAGE_START, is_page
from streamtag.parsers.search import Confirm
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
    needs_ffmpeg: bool = False
    """Whether only FFmpeg's demuxer reads it."""
    packets_need_ffmpeg: bool = False
    """Whether we read the header and FFmpeg the packets. With none to come, the header has no `config`."""


def _by_ffmpeg(
    name: str, label: str, pattern: bytes, demuxer: str = "", confirm: Confirm | None = None, **traits: Any
) -> dict[str, Container]:
    """A row that the demuxer of this name reads, unless FFmpeg has another. `traits` are `Demuxer`'s."""
    parse = partial(parse_with_ffmpeg, Demuxer(demuxer or name, name, label, **traits))
    format = Format(name, pattern, parse, confirm=confirm, seeks="frame_size" not in traits)
    return {name: Container(label, (format,), needs_ffmpeg=True)}


def _bare_frames(
    name: str, label: str, pattern: bytes, demuxer: str, size: FrameSize
) -> dict[str, Container]:
    return _by_ffmpeg(name, label, pattern, demuxer, partial(frames.frames_follow, size), frame_size=size)


def _packets_by_ffmpeg(
    name: str, label: str, pattern: bytes, demuxer: str, own_parser: Parser, **traits: Any
) -> dict[str, Container]:
    parse = partial(parse_for_packets, Demuxer(demuxer, name, label, own_parser, **traits))
    return {name: Container(label, (Format(name, pattern, parse, seeks=True),), packets_need_ffmpeg=True)}


_MPEG_PS = (
    rb"\0{2,20}\x01\xba|\0\0\x01[\xbd\xc0\xe0]..[\x80-\x8f]|RIFF.{4}CDXA"
    rb"|\x01\xba.{8,17}\0\0\x01"  # after an ID3v2 tag, whose padding the first zeros are taken for
)

# No other demuxer of FFmpeg's is ever run, except that of MPEG-TS. Before you add one, check in its source
# that it opens no other file or URL.
_BY_FFMPEG = {
    **_packets_by_ffmpeg(
        "wavpack", "WavPack", rb"wvpk", "wv", parse_wavpack, has_timestamps=True, block_start=b"wvpk",
        seeks_back=True,
    ),
    **_packets_by_ffmpeg(
        "ape", "Monkey's Audio", rb"MAC[ F].[\x0e\x0f]", "ape", parse_monkeys_audio, must_seek=True
    ),
    **_by_ffmpeg("avi", "AVI", rb"RIFF.{4}AVI[ X\x19]", file_size=headers.riff_size),
    **_by_ffmpeg("flv", "FLV", rb"FLV[\0-\4].\0", states_duration=True, has_timestamps=True, seeks_back=True),
    **_by_ffmpeg("mpegps", "MPEG-PS", _MPEG_PS, "mpeg", has_timestamps=True, is_padded=True),
    **_by_ffmpeg("nut", "NUT", rb"nut/multimedia", has_timestamps=True),
    **_by_ffmpeg("nsv", "NSV", rb"NSV[fs]"),
    **_by_ffmpeg("realmedia", "RealMedia", rb"\.RM[FP]\0|\.ra\xfd", "rm"),
    **_by_ffmpeg("amr", "AMR", rb"#!AMR\n", frame_size=frames.amr_nb_size),
    **_by_ffmpeg("amr_wb", "AMR-WB", rb"#!AMR-WB\n", "amr", frame_size=frames.amr_wb_size),
    **_bare_frames("ac3", "AC-3", frames.AC3, "ac3", frames.ac3_size),
    **_bare_frames("eac3", "E-AC-3", frames.EAC3, "eac3", frames.ac3_size),
    **_bare_frames("dts", "DTS", frames.DTS, "dts", frames.dts_size),
    **_bare_frames("latm", "AAC in LATM", frames.LATM, "loas", frames.latm_size),
    **_by_ffmpeg("dtshd", "DTS-HD", rb"DTSHDHDR"),
    **_by_ffmpeg("truehd", "TrueHD", rb".{4}\xf8\x72\x6f\xba", frame_size=frames.mlp_size),
    **_by_ffmpeg("mlp", "MLP", rb".{4}\xf8\x72\x6f\xbb", frame_size=frames.mlp_size),
    **_by_ffmpeg("tta", "TTA", rb"TTA1[\1\2]\0", own_parser=headers.parse_closing_tags, states_duration=True),
    **_by_ffmpeg("tak", "TAK", rb"tBaK", own_parser=headers.parse_closing_tags, states_duration=True),
    **_by_ffmpeg("shorten", "Shorten", rb"ajkg[\0-\3]", "shn"),
    **_by_ffmpeg(
        "dsf", "DSF", rb"DSD \x1c\0", own_parser=headers.parse_dsf_tags, file_size=headers.dsf_size
    ),
    **_by_ffmpeg(
        "dsdiff", "DSDIFF", rb"FRM8.{8}DSD ", "iff", own_parser=headers.parse_dsdiff_tags,
        file_size=headers.dsdiff_size, must_seek=True,
    ),
    **_by_ffmpeg(
        "8svx", "8SVX", rb"FORM.{4}(?:8SVX|16SV|MAUD)", "iff", file_size=headers.form_size, must_seek=True
    ),
    **_by_ffmpeg("voc", "Creative VOC", rb"Creative Voice File\x1a"),
    **_by_ffmpeg(
        "oma", "OpenMG", rb"ea3\x03\0|EA3.\0\x60", own_parser=headers.parse_closing_tags,
        peek_tag=headers.peek_openmg_tag,
    ),
    **_by_ffmpeg("sphere", "NIST SPHERE", rb"NIST_1A\n", "nistsphere", states_duration=True),
    **_by_ffmpeg("ircam", "IRCAM", rb"\x64\xa3[\1-\4]\0|\0[\1-\3]\xa3\x64"),
    **_by_ffmpeg("qcp", "QCP", rb"RIFF.{4}QLCMfmt ", file_size=headers.riff_size),
    **_by_ffmpeg("xwma", "xWMA", rb"RIFF.{4}XWMA", file_size=headers.riff_size, must_seek=True),
    **_by_ffmpeg("twinvq", "TwinVQ", rb"TWIN[0-9]{8}", "vqf"),
    **_by_ffmpeg("ilbc", "iLBC", rb"#!iLBC[23]0\n"),
    **_by_ffmpeg("dss", "DSS", rb"[\2\3]dss"),
    **_by_ffmpeg("smaf", "SMAF", rb"MMMD", "mmf", file_size=headers.form_size),
    **_by_ffmpeg("adx", "CRI ADX", rb"\x80\0..\x03\x12\x04[\1-\x08]"),
    **_by_ffmpeg("sox", "SoX", rb"\.SoX|XoS\."),
    **_by_ffmpeg("avr", "AVR", rb"2BIT.{8}(?:\0\0|\xff\xff)\0[\x08\x10]"),
    **_by_ffmpeg("paf", "Ensoniq PARIS", rb" paf\0{4}|fap \0{4}", "epaf"),
    **_by_ffmpeg("pvf", "PVF", rb"PVF1\n"),
    **_by_ffmpeg("sds", "MIDI sample dump", rb"\xf0\x7e\0\x01"),
    **_by_ffmpeg("wve", "Psion WVE", rb"ALawSoundFile\*\*", states_duration=True),
    **_by_ffmpeg("hcom", "HCOM", rb"FSSD", confirm=headers.is_hcom),
}  # fmt: skip

_SPLIT = ("aac_latm", "ac3", "dts", "eac3", "flac")
_MP4 = rb".{4}(?:ftyp|styp|moov|moof)|\0.{3}(?:mdat|free|skip|wide)"


def _chunked(kind: type[ChunkFile]) -> Format:
    """It seeks because the chunks that describe the audio may come after it."""
    return Format(kind.container, kind.signature.pattern, kind.parse_all, seeks=True)


CONTAINERS: Mapping[str, Container] = {
    "flac": Container(
        "FLAC",
        (
            Format("flac", rb"fLaC", parse_flac),
            Format("flac", FLAC_SYNC.pattern.pattern, parse_bare_flac, confirm=opens_frames),
        ),
        has_links=True,
    ),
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
        (Format("mpeg", mpeg_header.SIGNATURE, parse_bare_frames, confirm=sync.opens_at),),
        has_frame_headers=True,
    ),
    "adts": Container(
        "ADTS",
        (Format("adts", adts_header.SIGNATURE, parse_bare_frames, confirm=sync.opens_at),),
        has_frame_headers=True,
    ),
    "rtp": Container("RTP", has_links=True, tags_follow_header=True),
    "rtp_mpegts": Container("MPEG-TS over RTP", tags_follow_header=True),
    **_BY_FFMPEG,
}


def expects_tags(header: Header) -> bool:
    """Whether a live stream's title may follow this header. Of plain RTP's codecs, only Vorbis has tags."""
    return container_of(header).tags_follow_header and (header.container != "rtp" or header.codec == "vorbis")


def is_adts(header: Header) -> bool:
    """Whether AAC packets are ADTS frames. Bare AAC cannot be decoded without a `config`."""
    return container_of(header).has_frame_headers or not header.config


def container_of(header: Header) -> Container:
    return CONTAINERS.get(header.container) or Container(header.container)
