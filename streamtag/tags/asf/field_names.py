"""The common field names of ASF attributes, by their names in lower case without `WM/`."""

NAMES = {
    "author": "artist",
    "description": "comment",
    "albumtitle": "album",
    "year": "date",
    "originalreleaseyear": "originalyear",
    "originalreleasetime": "originaldate",
    "originalalbumtitle": "originalalbum",
    "partofset": "discnumber",
    "setsubtitle": "discsubtitle",
    "publisher": "organization",
    "writer": "lyricist",
    "modifiedby": "remixer",
    "toolname": "encoder",
    "encodingsettings": "encodersettings",
    "beatsperminute": "bpm",
    "initialkey": "key",
    "iscompilation": "compilation",
    "contentgroupdescription": "grouping",
    "catalogno": "catalognumber",
    "titlesortorder": "titlesort",
    "artistsortorder": "artistsort",
    "albumsortorder": "albumsort",
    "albumartistsortorder": "albumartistsort",
    "composersortorder": "composersort",
}
# What an encoder or a player notes for itself; they stay in the native tag.
PRIVATE_PREFIXES = (
    "wmfsdk", "isvbr", "deviceconformancetemplate", "wmadrc", "peakvalue", "averagelevel", "vbr peak",
    "buffer average", "mediaprimaryclassid", "mediaclass", "encodingtime", "wmco", "uniquefileidentifier",
    "aspectratio", "mediafoundationversion",
)  # fmt: skip
