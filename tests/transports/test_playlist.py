import pytest

from streamtag.transports.playlist import is_text, read_playlist
from tests.support import FIXTURES

A, B = "http://radio.test/Live?a=1&copy=2", "http://radio.test:8000/;"
ESCAPED = A.replace("&", "&amp;")
PLAYLISTS = {
    "bare": f"{A}\n{B}",
    "headed": f'Our streams:\n\n  {A} \n# backup\n"{B}"\n',
    "m3u": f"#EXTM3U\n#EXTINF:-1,Café <live>\n{A}\n\n#EXTINF:-1,Two\n{B}\n",
    "pls": f"[playlist]\nNumberOfEntries=1\nFile10={B}\nTitle2=Café\nfile2 = {A}\n;File3=x\nVersion=2\n",
    "reference": f"[Reference]\nRef1={A}\nRef2={B}\n",
    "shortcut": f"[InternetShortcut]\nURL={A}\nURL={B}\nIconFile=x.ico\n",
    "asx": f"<ASX version=3><Title>R&B</Title><Entry><REF HREF = '{A}'></Entry>\n"
    f'<!-- <ref href="x"/> --><EntryRef href={B} /></asx>',
    "xspf": f"<?xml?>\n<playlist><location>x</location><trackList>\n<track><location>\n{ESCAPED}"
    f"\n</location></track><track><location><![CDATA[{B}]]></location></track></trackList>",
}


@pytest.mark.parametrize("text", PLAYLISTS.values(), ids=PLAYLISTS)
def test_playlists_as_they_are_saved(text):
    bodies = [text.encode(charset) for charset in ("utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32")]
    bodies += [text.replace("\n", newline).encode() for newline in ("\n", "\r\n", "\r", "\r\r\n")]
    bodies += [b"\n\n" + text.encode(), text.encode() + b"\0\0", text.encode() + b"\x1a"]
    for body in bodies:
        assert is_text(body), body
        assert read_playlist(body) == [A, B], body


@pytest.mark.parametrize("text", ["Off air", '{"url": "x"}', f'<html><a href="{A}">\n{A}\n</html>', "<rss/>"])
def test_other_text_is_no_playlist(text):
    assert read_playlist(text.encode()) is None


def test_audio_is_not_text():
    audio = [path for path in FIXTURES.iterdir() if path.suffix in (".mp3", ".aac", ".ogg", ".opus")]
    assert audio
    assert [path.name for path in audio if is_text(path.read_bytes()[:2048])] == []
