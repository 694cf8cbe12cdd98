"""What RFC 8216 asks of a reader, where the m3u8 library does otherwise."""

import pytest

from streamtag.transports.hls.playlist import read_hls

MEDIA = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n{}\n#EXTINF:.5,One\n1.ts\n"


@pytest.mark.parametrize("tag", ["KEYFRAME:1", "ENDLIST-SOON", "GAPLESS", "BYTERANGE-START:1"])
def test_an_unknown_tag_is_ignored_though_it_starts_like_a_known_one(tag):
    assert read_hls(MEDIA.format(f"#EXT-X-{tag}")) == read_hls(MEDIA.format(""))


def test_a_megabyte_of_blank_lines():
    """In quadratic time, this would run into the tests' timeout."""
    assert read_hls("\n" * 500_000 + MEDIA.format("\n" * 500_000)) == read_hls(MEDIA.format(""))


def test_a_duration_may_start_with_its_point():
    assert read_hls(MEDIA.format("")).segments[0].duration == 0.5


@pytest.mark.parametrize("unused", ["AVERAGE-BANDWIDTH=61234.5", 'FRAME-RATE="25"', "PROGRAM-ID=radio"])
def test_an_attribute_that_is_not_used_cannot_spoil_a_master_playlist(unused):
    tag = f'#EXT-X-STREAM-INF:{unused},NAME="a,PROGRAM-ID=b",BANDWIDTH=64000,CODECS="mp4a.40.2"'
    assert read_hls(f"#EXTM3U\n{tag}\nlow.m3u8") == [("low.m3u8", 64000, (False, False, False))]


@pytest.mark.parametrize(
    ("attributes", "method"),
    [
        ("METHOD=NONE", None),
        ('URI="k?METHOD=NONE",METHOD=AES-128', "AES-128"),
        ("METHOD=ROT13", "an unknown method"),
    ],
)
def test_a_key_gives_its_method(attributes, method):
    key = read_hls(MEDIA.format(f"#EXT-X-KEY:{attributes}")).segments[0].resource.key
    assert (key and key.method) == method


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("2026-01-02T03:04:05.5+0100", "2026-01-02T03:04:05.500000+01:00"),
        ("2026-01-02T03:04:05", "2026-01-02T03:04:05+00:00"),
        ("9999-12-31T23:59:59.9Z", None),
        ("never", None),
    ],
)
def test_a_date_cannot_spoil_a_playlist(text, date):
    found = read_hls(MEDIA.format(f"#EXT-X-PROGRAM-DATE-TIME:{text}")).segments[0].date
    assert (found and found.isoformat()) == date
