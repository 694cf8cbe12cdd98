"""Titles whose charset is undeclared, wrong, or wrapped in UTF-8."""

import importlib.util
from collections import Counter
from pathlib import Path

import anyio
import pytest

import streamtag as st
from tests.builders import icy_body, id3_frame, id3_tag, ogg_bytes, ogg_link, stream_title
from tests.support import collect, fixture, iterate, of, parse, pieces

CZECH = "Jiří Korn - Příběh"
UNCLEAR = "Duo - Lunedě"  # `Lunedì` in Windows-1252, which is as good a word


def read(*blocks, size=None, **options):
    data = icy_body(blocks, audio=fixture("cbr.mp3") * (1 + len(blocks) // 8))
    events = parse(*pieces(data, size or len(data)), icy_metaint=1000, **options)
    return [tag.fields["title"][0] for tag in of(st.TagFound, events) if tag.format == "icy"]


def sent(charset, *titles):
    return [stream_title(title, charset) for title in titles]


def wrapped(text, charset, read_as="latin-1"):
    return text.encode(charset).decode(read_as)


def tracks(target, **options):
    pipeline = st.source(target, **options) | st.tracks() | st.only(st.Track)
    return [f"{track.artist} - {track.title}" for track in anyio.run(collect, pipeline)]


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp1253", "koi8-r", "gbk", "shift_jis", "utf-8"])
@pytest.mark.parametrize(
    "title",
    [
        *("Björk - Jóga", "A - Beyoncé", "Mylène Farmer - Rêver", "Måneskin - Ora è così", "A - Señorita"),
        *("A - Don’t Go", "A × B - Voyage à Paris", "Кино - Звезда", "Łzy - Żal", "KOЯN - Blind", "A - B"),
    ],
)
def test_utf8_wins_over_the_users_charset(title, encoding):
    assert read(title, encoding=encoding) == [title]


@pytest.mark.parametrize(
    ("title", "encoding"), [("青い鳥 - 夜空", "iso-2022-jp"), ("Кино", "utf-16-le"), ("PÓŁ - Mury", "cp1250")]
)
def test_the_users_charset_wins_where_utf8_is_valid_by_chance(title, encoding):
    block = b"StreamTitle='" + title.encode(encoding) + b"';"
    assert block.decode()
    assert read(block, encoding=encoding) == [title]


@pytest.mark.parametrize(("title", "encoding"), [("Jay - 雪", "gbk"), ("学校 - 水", "gbk"), ("책", "euc-kr")])
def test_a_short_east_asian_field_is_read_in_the_users_charset(title, encoding):
    assert title.encode(encoding).decode()
    assert read(*sent(encoding, title), encoding=encoding) == [title]


def test_a_short_field_stays_if_it_is_declared_or_the_charset_has_single_bytes():
    assert read("IOWA - Ты", encoding="cp1251") == ["IOWA - Ты"]
    body = id3_tag(id3_frame("TIT2", b"\1" + "IOWA - Ты".encode("utf-16"))) + fixture("mpeg25.mp3")
    assert tracks(iterate([body]), encoding="gbk") == ["IOWA - Ты"]


@pytest.mark.parametrize("kind", ["id3v2", "vorbis"])
def test_only_the_first_texts_of_a_tag_are_examined(kind):
    texts = [wrapped(f"Кино - Звезда {number}", "cp1251") for number in range(300)]
    if kind == "id3v2":
        body = id3_tag(id3_frame("TIT2", b"\3" + "\0".join(texts).encode())) + fixture("mpeg25.mp3")
    else:
        body = ogg_bytes(ogg_link(*(f"TITLE={text}" for text in texts)))
    (tag,) = of(st.TagFound, parse(body, encoding="cp1251"))
    assert tag.fields["title"][255:] == ("Кино - Звезда 255", *texts[256:])


def test_capitals_that_are_utf8_by_chance_need_no_encoding():
    utf8 = ["KOЯN - A", "BJO\u0308RK - A", "MС Doni - Δ"]
    assert read(*sent("cp1250", "ZESPÓŁ - MURY"), *utf8) == ["ZESPÓŁ - MURY", *utf8]


@pytest.mark.parametrize(
    ("title", "encoding", "read_as"),
    [
        ("Кино - Звезда", "cp1251", "latin-1"),
        ("DJ Smash - Волна…", "cp1251", "cp1252"),
        ("Άννα - Το φως", "cp1253", "latin-1"),
        ("Kayah - Śpij", "cp1250", "cp1252"),
        ("Duo - Žal", "cp1250", "latin-1"),
        ("ZESPÓŁ - MURY", "cp1250", "latin-1"),
        ("Kult - Baśka", "iso-8859-2", "latin-1"),
        ("Sıla - Kadın", "cp1254", "latin-1"),
        ("小河乐队 - 时光", "gbk", "latin-1"),
    ],
)
def test_a_wrapped_code_page_is_repaired(title, encoding, read_as):
    text = wrapped(title, encoding, read_as)
    frames = (b"\0" + text.encode(), b"\1" + text.encode("utf-16"), b"\3" + text.encode())
    bodies = [id3_tag(id3_frame("TIT2", frame)) + fixture("mpeg25.mp3") for frame in frames]
    for body in (*bodies, ogg_bytes(ogg_link(f"TITLE={text}"))):
        assert tracks(iterate([body]), encoding=encoding) == [title]
    (tag,) = of(st.TagFound, parse(icy_body([text]), icy_metaint=1000, encoding=encoding))
    assert (tag.fields["title"], tag.native.encoding) == ((title,), encoding)


def test_utf8_that_was_encoded_twice_is_not_taken_for_a_code_page():
    body = icy_body([wrapped("Кино - Звезда", "utf-8"), wrapped("Renée - Voilà", "utf-8")])
    assert tracks(iterate([body]), icy_metaint=1000, encoding="cp1251") == ["Кино - Звезда", "Renée - Voilà"]


def test_an_unclear_title_is_repaired_once_the_station_is_known_to_wrap():
    blocks = [wrapped(title, "cp1250") for title in (CZECH, UNCLEAR)]
    assert read(blocks[1], encoding="cp1250") == ["Duo - Lunedì"]
    assert read(*blocks, "Björk - Señorita", encoding="cp1250") == [CZECH, UNCLEAR, "Björk - Señorita"]


def hls(folder, titles):
    (folder / "a.mp3").write_bytes(fixture("mpeg25.mp3"))
    segments = b"".join(b"#EXTINF:1,%s\na.mp3\n" % title for title in titles)
    (folder / "a.m3u8").write_bytes(b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n%s#EXT-X-ENDLIST\n" % segments)
    return folder / "a.m3u8"


def test_each_hls_title_is_decoded_by_itself(tmp_path):
    titles = ["Би-2 - Мы", "Björk - Jóga", "Кино - Звезда"]
    path = hls(
        tmp_path, [titles[0].encode("cp1251"), titles[1].encode(), wrapped(titles[2], "cp1251").encode()]
    )
    assert tracks(path, encoding="cp1251") == titles


def test_hls_titles_have_a_history(tmp_path):
    assert tracks(hls(tmp_path, [CZECH.encode("cp1250"), UNCLEAR.encode("cp1250")])) == [CZECH, UNCLEAR]


@pytest.mark.parametrize("size", [None, 1, 333])
def test_earlier_titles_settle_an_unclear_one(size):
    assert read(*sent("cp1250", UNCLEAR), size=size) == ["Duo - Lunedì"]
    assert read(*sent("cp1250", CZECH, "A - B", UNCLEAR), size=size) == [CZECH, "A - B", UNCLEAR]


def test_earlier_titles_settle_words_too_short_to_detect():
    titles = ["Машина времени - Поворот", "Ария - Я свободен", "IOWA - Ты"]
    assert read(*sent("cp1251", *titles), *sent("cp1252", "Björk - Jóga")) == [*titles, "Björk - Jóga"]


@pytest.mark.parametrize(("title", "charset"), [("すべて選択", "cp932"), ("Düşüş - Ağaç", "cp1254")])
def test_a_run_of_high_bytes_is_latin_only_if_it_spells_words(title, charset):
    assert read(*sent(charset, title)) == [title]


def test_a_y_where_only_turkish_has_it_settles_the_dotless_i():
    assert read(*sent("cp1254", "Ali Aydın - Yarın")) == ["Ali Aydın - Yarın"]
    assert read(*sent("cp1252", "Dýr - Eyðimörk")) == ["Dýr - Eyðimörk"]


def test_a_repeated_title_reads_as_it_did():
    assert read(*sent("cp1250", UNCLEAR, CZECH, UNCLEAR)) == ["Duo - Lunedì", CZECH, "Duo - Lunedì"]


@pytest.mark.parametrize(("odd", "charset"), [("Łzy - Płacz", "cp1250"), ("Кино - Звезда", "cp1251")])
def test_one_odd_title_does_not_spoil_the_rest(odd, charset):
    titles = ["Duo - Lunedì", "Nephew - Træ", "Mina - Più di così è"]
    assert read(*sent(charset, odd) * 9, *sent("cp1252", *titles))[9:] == titles


def test_a_station_can_change_its_code_page():
    czech = [f"{CZECH} {number}" for number in range(50)]
    italian = [f"Mina - Più di così {number}" for number in range(5)] + ["Duo - Lunedì"]
    assert read(*sent("cp1250", *czech), *sent("cp1252", *italian)) == czech + italian


def test_the_history_outlasts_a_connection():
    bodies = iter([icy_body(sent("cp1250", title)) for title in (CZECH, UNCLEAR)])
    source = st.source(lambda: iterate([next(bodies)]), icy_metaint=1000, reconnect=st.Backoff(0.01, 0.01))
    found = anyio.run(collect, source | st.tracks() | st.only(st.Track) | st.take(2))
    assert [track.text for track in found] == [CZECH, UNCLEAR]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["development", "test"])
def test_the_share_of_titles_read_right(name):
    spec = importlib.util.spec_from_file_location(
        "charsets", Path(__file__).parents[2] / "benchmarks/charsets.py"
    )
    benchmark = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(benchmark)
    total = sum(benchmark.measure(benchmark.labelled(name)).values(), Counter())
    assert total["titles"] == 290
    assert total["spoiled"] == 0
    assert total["alone"] >= 248
    assert total["history"] >= 284
    assert min(total["repaired"], total["kept"]) >= 280
