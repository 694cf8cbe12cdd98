"""From the bytes of a metadata block to a track."""

import anyio
import pytest

import streamtag as st
from tests.builders import icy_body, id3, ogg_bytes, ogg_link, stream_title
from tests.support import collect, fixture, iterate, of, parse


def tracks(data, encoding=None, icy_metaint=None, **options):
    source = st.source(iterate([data]), encoding=encoding, icy_metaint=icy_metaint)
    return anyio.run(collect, source | st.tracks(**options) | st.only(st.Track))


def icy_tracks(*blocks, **options):
    return tracks(icy_body(blocks), icy_metaint=1000, **options)


def names(found):
    return [(track.artist, track.title) for track in found]


@pytest.mark.parametrize(
    ("block", "artist", "title"),
    [
        ("A - B - Live", "A", "B - Live"),
        ("Ko-Ra", None, "Ko-Ra"),
        ("  A  -  B ", "A", "B"),
        (" - B", None, "B"),
        ("A - ", "A", None),
        ("Rock N' Co - Don't; Stop", "Rock N' Co", "Don't; Stop"),
        ("A - Rockin'", "A", "Rockin'"),
        ("A - Rockin'; Rollin'", "A", "Rockin'; Rollin'"),
        ("A - Say 'Hi'; Go", "A", "Say 'Hi'; Go"),
        ("A - x='y'", "A", "x='y'"),
        ('A - The title="Song" Song', "A", 'The title="Song" Song'),
        ("<3 - <b>B</b>", "<3", "<b>B</b>"),
        (b"StreamTitle='A';b - C';StreamUrl='';", "A';b", "C"),
        (b"StreamTitle='A - B';er title';", "A", "B"),
        (b"StreamTitle='A - B';\0er';StreamUrl='';", "A", "B"),
        (b"StreamTitle='A - B';StreamUrl='';';StreamTitle='Old';", "A", "B"),
        (b"StreamTitle='A - B'", "A", "B"),
        (b"StreamTitle='A - B", "A", "B"),
        (b"StreamUrl='';streamtitle='A - B';", "A", "B"),
        (b'StreamTitle="A - B";', "A", "B"),
        ("R&B &copy - It&#8217;s &amp; &#x41; &amp;amp; &bogus;", "R&B &copy", "It’s & A & &bogus;"),
        ("Renée - Voilà".encode().decode("latin-1"), "Renée", "Voilà"),
        ("Renée - It’s".encode().decode("cp1252").encode().decode("cp1252"), "Renée", "It’s"),
        ("Кино - Звезда".encode().decode("latin-1"), "Кино", "Звезда"),
        ("NÃO - SÃO PAULO À NOITE", "NÃO", "SÃO PAULO À NOITE"),
        (stream_title("Кино - Звезда")[:-3] + b"';", "Кино", "Звезд"),
        ('A - text="Say "Hi"" song_spot="M" length="00:03:30"', "A", 'Say "Hi"'),
        ('A - B - text="C - D" song_spot="M"', "A - B", "C - D"),
        ('title="12" Mix",artist="A, B",url="song_spot="M" id="-1""', "A, B", '12" Mix'),
        (r'title="B",artist="A",url="song_spot=\"M\""', "A", "B"),
        ('artist="A",title="12" Mix"', "A", '12" Mix'),
        ('A text="B" song_spot="M"', "A", "B"),
        ("<R><DB_DALET_ARTIST_NAME>A<DB_DALET_TITLE_NAME>B <3<", "A", "B <3"),
        ('<LogEvent Status="CURRENT"><Asset Title="12" Mix" Artist1="A "B""/>', 'A "B"', '12" Mix'),
        ("<LogEvent Name='a>b' Status='CURRENT'><Asset Artist1='A' Title='It's'></Asset>", "A", "It's"),
        ('<LogEvent Status="CURRENT"><Asset Artist1="A" Title="Cut sh', "A", "Cut sh"),
        ('<LogEvent Status="CURRENT"><Asset Artist1="A" Title="B" Alb', "A", "B"),
        ('<LogEvent Id=7 Status="CURRENT">x<Asset Artist1="A" Id=8 Title="B">y</Asset>', "A", "B"),
        (
            "<R><DB_DALET_TITLE_NAME>B & C</DB_DALET_TITLE_NAME><DB_DALET_ARTIST_NAME><![CDATA[<A>]]>",
            "<A>",
            "B & C",
        ),
        (
            '<?xml version="1.0"?><!DOCTYPE r [<!ENTITY e "x">]><r><artist>A</artist><title>&e;</title>',
            "A",
            "&e;",
        ),
        (
            '<ZettaLite><LogEvent Status="COMPLETED"><Asset Title="Old" Artist1="X"/></LogEvent>'
            '<LogEvent Type="SONG" Status="CURRENT"><AssetEvent/>'
            '<Asset Title="It\'s > B" Artist1="A &amp; C"/>',
            "A & C",
            "It's > B",
        ),
    ],
)
def test_artist_and_title(block, artist, title):
    assert names(icy_tracks(block)) == [(artist, title)]


@pytest.mark.parametrize(
    ("text", "charset"),
    [
        ("Café Tacón - Don’t Go", "cp1252"),
        ("A - Olé", "cp1252"),
        ("Zoë - Créée", "cp1252"),
        ("Sigur Rós - Það þýðir ekkert", "cp1252"),
        ("Radio - ••• Hits", "cp1252"),
        ("A - Déjà\xa0–\xa0vu", "cp1252"),
        ("Ana - “É” você", "cp1252"),
        ("A - ¡¡¡Viva!!! 20°°°", "cp1252"),
        ("サカナ - アイス", "shift_jis"),
        ("Кино - Звезда", "cp1251"),
        ("DJ Smash - Волна", "cp1251"),
        ("Кино - Звезда", "koi8-r"),
        ("Άννα - Το τραγούδι", "cp1253"),
        ("שלום - שיר", "cp1255"),
        ("فيروز - حبيبي", "cp1256"),
        ("เบิร์ด - สบาย", "cp874"),
        ("青い鳥 - 夜空のうた", "shift_jis"),
        ("青い鳥 - 夜空のうた", "euc-jp"),
        ("小河乐队 - 我们的时光不会再来", "gbk"),
        ("小河樂隊 - 我們的時光不會再來", "big5"),
        ("푸른 새 - 좋은 날", "euc-kr"),
    ],
)
def test_undeclared_charsets(text, charset):
    block = stream_title(text, charset)
    assert [track.text for track in icy_tracks(block)] == [text]
    native = of(st.TagFound, parse(icy_body([block]), icy_metaint=1000))[0].native
    assert native.data == block
    assert native.data.decode(native.encoding) == f"StreamTitle='{text}';"


def test_the_users_charset_wins():
    assert names(icy_tracks(stream_title("Černý - Žal", "iso-8859-2"), encoding="iso-8859-2")) == [
        ("Černý", "Žal")
    ]


@pytest.mark.parametrize(
    "block",
    [
        b"StreamTitle='';adw_ad='true';durationMilliseconds='30000';",
        b"adw_ad='true';",
        "ADWTAG_122000",
        ' - text="Spot" song_spot="T"',
        'title="",artist="",url="song_spot="F""',
        '<LogEvent Type="SPOT" Status="CURRENT"><Asset Title="Shoes"/></LogEvent>',
    ],
)
def test_adverts(block):
    assert [track.ad for track in icy_tracks("A - B", block, block, "A - B")] == [False, True, False]


@pytest.mark.parametrize("blank", ["", " ", " - ", "-", b"StreamUrl='x';", '<?xml version="1.0"?><Nothing/>'])
def test_blanks_and_repeats_give_no_track(blank):
    assert names(icy_tracks("A - B", blank, "A - B", "A  - B")) == [("A", "B")]


@pytest.mark.parametrize(
    ("link", "is_artwork"),
    [
        ("https://art.example/a.JPG?s=1", True),
        ("http://art.example/get?file=a.png", True),
        ("https://radio.example/", False),
        ("https://radio.png", False),
        ("javascript://x/a.png", False),
        ("&artist=A&picture=a.jpg", False),
    ],
)
def test_artwork(link, is_artwork):
    (track,) = icy_tracks(stream_title("A - B") + f"StreamUrl='{link}';".encode())
    assert track.artwork == (link if is_artwork else None)


def test_artwork_in_attributes():
    found = icy_tracks(
        'title="B",artist="A",url="song_spot="M" amgArtworkURL="http://art.example/1?id=""',
        'A - text="C" amgArtworkURL="null"',
    )
    assert [track.artwork for track in found] == ["http://art.example/1?id=", None]


@pytest.mark.parametrize("pattern", ["{title} by {artist} [{}]", r"(?P<title>.+) by (?P<artist>\w+)"])
def test_a_stations_own_pattern(pattern):
    assert names(icy_tracks("B by A [1999]", "C - D", pattern=pattern)) == [("A", "B"), ("C", "D")]


def test_ignored_slogans_do_not_split_a_track():
    assert names(icy_tracks("A - B", "You're listening to X FM", "A - B", ignore=["x fm$"])) == [("A", "B")]


@pytest.mark.parametrize("options", [{"pattern": "{artist}"}, {"pattern": "("}, {"ignore": ["("]}])
def test_bad_patterns_are_refused(options):
    with pytest.raises(ValueError, match="pattern"):
        st.tracks(**options)


def test_tags_with_their_own_fields():
    links = [("ARTIST=A", "ARTIST=B", "TITLE=C - Live", "ALBUM=D"), ("TITLE=E - F",), ()]
    found = tracks(b"".join(ogg_bytes(ogg_link(*comments)) for comments in links))
    assert [(track.artist, track.title, track.album) for track in found] == [
        ("A, B", "C - Live", "D"),
        ("E", "F", None),
    ]
    assert [track.position for track in found] == pytest.approx([0, 2], abs=0.05)
    assert names(tracks(id3(TPE1="A", TIT2="B") + fixture("cbr.mp3"))) == [("A", "B")]
