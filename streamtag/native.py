"""What `TagFound.native` and `Header.native` hold: each format in its own terms."""

from streamtag.events import NativeHeader, NativeTag
from streamtag.parsers.asf.properties import AsfHeader
from streamtag.parsers.au import AuHeader
from streamtag.parsers.flac.blocks import FlacHeader
from streamtag.parsers.iff.aiff import AiffHeader
from streamtag.parsers.iff.caf import CafHeader
from streamtag.parsers.iff.wav import WavHeader
from streamtag.parsers.matroska.tracks import MatroskaHeader, MatroskaTrack
from streamtag.parsers.monkeys_audio import MonkeysAudioHeader
from streamtag.parsers.mp4.header import Mp4Header
from streamtag.parsers.mpeg_audio.xing import InfoFrame, LameTag
from streamtag.parsers.musepack.packets import MusepackHeader, MusepackSeekTable
from streamtag.parsers.musepack.sv7 import MusepackSv7Header
from streamtag.parsers.wavpack import WavPackHeader
from streamtag.tags.aiff import AiffText
from streamtag.tags.ape import ApeItem, ApeTag
from streamtag.tags.asf.tag import AsfAttribute, AsfTag
from streamtag.tags.flac import FlacTag
from streamtag.tags.icy import IcyBlock
from streamtag.tags.id3.frames import Id3Frame
from streamtag.tags.id3.tag import Id3Tag
from streamtag.tags.id3v1 import Id3v1Tag
from streamtag.tags.lyrics3 import Lyrics3Tag
from streamtag.tags.matroska.tag import MatroskaSimpleTag, MatroskaTag
from streamtag.tags.mp4.items import Mp4Item
from streamtag.tags.mp4.tag import Mp4Tag
from streamtag.tags.musepack import MusepackChapters, MusepackGain
from streamtag.tags.riff import BroadcastExtension, RiffCues, RiffInfo
from streamtag.tags.status import MountStatus
from streamtag.tags.vorbis_comment import VorbisComment

__all__ = [
    "AiffHeader",
    "AiffText",
    "ApeItem",
    "ApeTag",
    "AsfAttribute",
    "AsfHeader",
    "AsfTag",
    "AuHeader",
    "BroadcastExtension",
    "CafHeader",
    "FlacHeader",
    "FlacTag",
    "IcyBlock",
    "Id3Frame",
    "Id3Tag",
    "Id3v1Tag",
    "InfoFrame",
    "LameTag",
    "Lyrics3Tag",
    "MatroskaHeader",
    "MatroskaSimpleTag",
    "MatroskaTag",
    "MatroskaTrack",
    "MonkeysAudioHeader",
    "MountStatus",
    "Mp4Header",
    "Mp4Item",
    "Mp4Tag",
    "MusepackChapters",
    "MusepackGain",
    "MusepackHeader",
    "MusepackSeekTable",
    "MusepackSv7Header",
    "NativeHeader",
    "NativeTag",
    "RiffCues",
    "RiffInfo",
    "VorbisComment",
    "WavHeader",
    "WavPackHeader",
]
