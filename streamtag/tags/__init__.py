"""Tag formats. The classes here are what `TagFound.native` holds."""

from streamtag.tags.icy import IcyBlock
from streamtag.tags.id3.frames import Id3Frame
from streamtag.tags.id3.tag import Id3Tag
from streamtag.tags.vorbis_comment import VorbisComment

__all__ = ["IcyBlock", "Id3Frame", "Id3Tag", "VorbisComment"]
