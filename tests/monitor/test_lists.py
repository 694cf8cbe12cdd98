import json
import random

import pytest

from streamtag.errors import FormatError, LimitError
from streamtag.monitor.lists import read_stations
from streamtag.monitor.models import StationConfig

A, B = "http://a.example/live", "https://b.example:8000/rock"
BOTH = [("Jazz", A), ("Rock", B)]
ROWS = f"Jazz,{A}\nRock,{B}\n"
RECORDS = [{"name": name, "url": url, "url_resolved": "http://edge.example/"} for name, url in BOTH]


def read(text, encoding=None):
    stations, warnings = read_stations(text.encode() if isinstance(text, str) else text, encoding)
    return [(station.name, station.url) for station in stations], warnings


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("charset", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        f"{A};Jazz\n{B};Rock",
        f"sep=;\n Station Name ;STREAM_URL\xa0\n\xa0Jazz ; {A}\xa0\n;\n\nRock;{B}\n",
        f"Streams,\n\nname,url\n{ROWS}\nChecked by Ann\nTotal,2\n",
        f"Мои станции\nURL\tgenre\tName\n{A}\tx\tJazz\n{B}\t\tRock\n",
        f'"name,url"\n"Jazz,{A}"\n"Rock,{B}"\n',
        f'#,name,url,notes\n1,"Jazz", "{A}","see\nhttp://home.example"\n# off,{A}\n2,Rock,{B}\n',
        f"name,url\nJazz,{A}\n\ufeffurl,name\n{B},Rock\n",
        f"name,url\nJazz,{A},my favourite\n{B},Rock\n",
        f"```csv\n\x1b[32mJazz\x1b[0m,{A}\nRock,{B}\n```\n",
        "# mine\n" + "\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=1),
        json.dumps({"url": "http://home.example", "tags": ["x"], "stations": RECORDS}),
        json.dumps({"data": {"results": RECORDS}}),
        json.dumps(dict(BOTH)),
        json.dumps([{"name": name, "url": "", "url_resolved": url} for name, url in BOTH]),
        "\n".join(map(json.dumps, RECORDS)),
        f'#EXTM3U\n#EXTINF:-1 group="a,b",Jazz\n#EXTVLCOPT:x\n{A}\n#EXTINF:-1 tvg-name="Rock",\n{B}',
        f"[playlist]\nTitle2=Jazz\nfile2 = {A}\nFile2={B}\nTitle2=Rock\nNumberOfEntries=9\n",
    ],
)
def test_forms(text, charset, line_end):
    assert read(text.replace("\n", line_end).encode(charset)) == (BOTH, [])


@pytest.mark.parametrize(
    ("text", "name", "url"),
    [
        (f"name,url\nNews, Talk,{A}", "News, Talk", A),
        (f"name,url,encoding\nNews, Talk,{A}", "News, Talk", A),
        (f"url,name\n{A},News, Talk", "News, Talk", A),
        (f"News, Talk,{A}", "News, Talk", A),
        (f"name,url\nX,{A}_,64,128,.mp4/a.m3u8", "X", f"{A}_,64,128,.mp4/a.m3u8"),
        (f"name,url\nX,{A}?ids=1,2", "X", f"{A}?ids=1,2"),
        ("name,url\nX,http://u:a,b@c.example/", "X", "http://u:a,b@c.example/"),
        ("name;url\nX;http://a.example/;", "X", "http://a.example/;"),
        ("X;http://a.example/;stream.mp3", "X", "http://a.example/;stream.mp3"),
        (f"#1 Hits,{A}", "#1 Hits", A),
        (f"[DE] Eins,{A}", "[DE] Eins", A),
        (f'"Best" FM,{A}', '"Best" FM', A),
        (f'"Two\nlines\x07\u202e",{A}', "Two lines", A),
        (f"{'x' * 999},{A}", "x" * 200, A),
        (f"# mine\n{A} # jazz, blues", A, A),
        (f"{A}?ids=1,2", f"{A}?ids=1,2", f"{A}?ids=1,2"),
        ("http://a.example/;", "http://a.example/;", "http://a.example/;"),
        ("HTTP://u:p@a.example/?token=t", "http://a.example/?token=***", "http://u:p@a.example/?token=t"),
        ('["rtp://239.1.1.1:5004"]', "rtp://239.1.1.1:5004", "rtp://239.1.1.1:5004"),
        (
            '["RTSP://a:b@cam/1#transport=udp"]',
            "rtsp://cam/1#transport=udp",
            "rtsp://a:b@cam/1#transport=udp",
        ),
        (f'{{"name": "X\\ud800", "url": "{A}"}}', "X", A),
    ],
)
def test_one_station(text, name, url):
    assert read(text) == ([(name, url)], [])


@pytest.mark.parametrize(
    "text",
    [
        "Name;URL;Charset;Title Pattern;Ignore 1;Ignore 2;Dead-air (s)\n"
        f'X;{A};cp1251;{{title}} by {{artist}};"news\n(a|b)c";jingle;2,5',
        "name,url,encoding,pattern,ignore,dead_air\n"
        f"X,{A},cp1251,{{title}} by {{artist}},news; (a|b)c|jingle,2,5",
        f"X,{A},cp1251,{{title}} by {{artist}},news|(a|b)c|jingle,2.5 s",
        f'[{{"name": "X", "url": "{A}", "encoding": "cp1251", "titlePattern": "{{title}} by {{artist}}",'
        ' "ignore": ["news", "(a|b)c", "jingle"], "dead_air": 2.5}]',
    ],
)
def test_options(text):
    expected = StationConfig("X", A, "cp1251", "{title} by {artist}", ("news", "(a|b)c", "jingle"), 2.5)
    assert read_stations(text.encode()) == ([expected], [])


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [("Yes", 10), ("TRUE", 10), ("no", None), ("0", None), ("", None), ("2 min", 120), ("２．５", 2.5)],
)
def test_dead_air(cell, seconds):
    assert read_stations(f"url,silence\n{A},{cell}".encode()) == ([StationConfig(A, A, dead_air=seconds)], [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("X,", "no URL"),
        ("X,u:hunter2@a.example/live", "no URL"),
        ("u:hunter2@a.example/live,", "no URL"),
        ("X,/etc/passwd", "local path"),
        ("X,file:///etc/passwd", "local path"),
        ("X,C:\\music\\a.mp3", "local path"),
        ("X,mms://u:hunter2@a.example/", "mms"),
        ("X,http://u:hunter2/@a.example/", "not valid"),
        ("X,http://a.example:99999/", "not valid"),
        ("X,rtp://239.1.1.1", "HOST:PORT"),
        (f"X,{A},klingon", "encoding 'klingon'"),
        (f"X,{A},http://u:hunter2@a.example/", "encoding"),
        (f"X,{A},,{{artist}}", "title pattern"),
        (f"X,{A},,,(", "ignore pattern"),
        (f"X,{A},,,a{{99999999999999999999}}", "ignore pattern"),
        (f"X,{A},,,,-1", "dead-air"),
        (f"X,{A},,,,nan", "dead-air"),
        (f"X,{A},,{{title}}, {{artist}},,yes", "more cells"),
        (f"Jazz,{A}", "line 2"),
    ],
)
def test_bad_row_costs_only_itself(row, cause):
    text = f'name,url,encoding,pattern,ignore,dead air\nJazz,{A},,,"a\nb"\n\n{row}\nRock,{B}\n'
    stations, [warning] = read(text)
    assert (stations, warning.line) == (BOTH, 5)
    assert cause in warning.message
    assert "hunter2" not in warning.message


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f'name,url\n"Jazz,{A}\nRock,{B}\n', 2),
        (f'name,url\nJazz,"{A}\nRock,{B}"\n', 2),
        (f"name,url\n{ROWS}Pop\n", 4),
        (f"name,url\n{ROWS}The Best Pop Radio,\n", 4),
        (f"name,url,encodng\n{ROWS}", 1),
        (f"name,url,homepage\nPop,,http://home.example\n{ROWS}", 2),
        (f"name,url\nPop,{A},high\n{ROWS}", 2),
        (f'[{json.dumps(RECORDS[0])},\n\n{{"name": "X"}},\n{json.dumps(RECORDS[1])}]', 3),
        (f'{json.dumps(RECORDS[0])}\n{{"name": \n{json.dumps(RECORDS[1])}', 2),
        (f"#EXTINF:-1,Lost\n#EXTINF:-1,Jazz\n{A}\n#EXTINF:-1,Rock\n{B}", 1),
        (f"#EXTINF:-1,Jazz\n{A}\nsong.mp3\n#EXTINF:-1,Rock\n{B}", 3),
        (f"[playlist]\nFile1={A}\nTitle1=Jazz\nTitle2=Lost\nFile3={B}\nTitle3=Rock", 4),
    ],
)
def test_warning_line(text, line):
    stations, warnings = read(text)
    assert (stations, [warning.line for warning in warnings]) == (BOTH, [line])


@pytest.mark.parametrize(
    ("name", "charset", "is_doubtful"),
    [
        ("Café München", "cp1252", False),
        ("Radio España", "cp1252", True),
        ("Русское Радио", "cp1251", True),
        ("日本のラジオ", "cp932", True),
    ],
)
def test_code_pages(name, charset, is_doubtful):
    data = ("".join(f"{n},{A}\n" for n in range(300)) + f"{name},{B}\n").encode(charset)
    stations, warnings = read(data)
    assert stations[-1] == (name, B)
    assert len(warnings) == is_doubtful
    assert all("--list-encoding" in found.message and charset[2:] in found.message for found in warnings)
    assert read(data, charset) == (stations, [])


def test_rows_from_two_editors():
    assert read(f"Café,{A}\n".encode("cp1252") + f"Радио,{B}\n".encode()) == ([("Café", A), ("Радио", B)], [])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04\0\0[Content_Types].xml", "xlsx"),
        (b"PK\x03\x04\0\0mimetypeapplication/vnd.oasis.opendocument.spreadsheet", "ods"),
        (random.Random(1).randbytes(2000), "binary"),
        (b"\xff\xfe" + random.Random(1).randbytes(2000), "binary"),
        (bytes(2000), "binary"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"#EXTM3U\n#EXT-X-TARGETDURATION:6\n", "HLS"),
        (b'[\n{"url": "http://a.example"},\n{"url" "x"}]', "line 3"),
        (b"[" * 100_000, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_not_a_list(data, cause):
    with pytest.raises(FormatError, match=cause):
        read_stations(data)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opening", "part", "count", "cause"),
    [
        (b"x", b"\nx", 1_100_001, "1,100,000 lines"),
        (b"x", b",", 6_000_001, "6,000,000 cells"),
        (b"sep=!\n", b"!", 6_000_001, "6,000,000 cells"),
        (b"[", b"[],", 1_100_000, "1,100,000 arrays and objects"),
        (b"[", b"1,", 6_000_001, "6,000,000 values"),
        (b"#EXTM3U", b"\n#EXTINF", 200_001, "200,000 stations and bad rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_too_much(opening, part, count, cause):
    with pytest.raises(LimitError, match=cause):
        read_stations(opening + part * count)


def test_a_vast_cell_costs_only_its_row():
    stations, [warning] = read_stations(f"name,url,ignore\n{'a ' * 10**6},{A}\nB,{B},{'b' * 10**6}".encode())
    assert [station.name for station in stations] == [" ".join("a" * 100)]
    assert (warning.line, "longer than" in warning.message) == (3, True)


def test_namesakes_keep_their_names():
    rows = [f"Jazz,{A}", f"Jazz,{B}", f"Other,{A}", *(f"Jazz,http://u:{n}@c.example/" for n in (1, 2))]
    stations, warnings = read("\n".join(rows))
    assert (len(dict(stations)), warnings) == (5, [])
    assert read("\n".join(reversed(rows)))[0] == stations[::-1]
    assert read("\n".join(rows[:3]))[0] == stations[:3]
    assert len(dict(read("\n".join([*rows, f"{stations[0][0]},{B}"]))[0])) == 6


def test_damaged_lists_give_only_warnings_or_format_errors():
    chance = random.Random(7)
    samples = [
        f'name,url,encoding,ignore,dead air\n"Jazz",{A},utf-8,a|b,2\nRock,{B}\n',
        ROWS,
        json.dumps({"stations": RECORDS}, indent=1),
        f"[playlist]\nFile1={A}\nTitle1=Jazz\n",
    ]
    for _ in range(3000):
        data = bytearray(chance.choice(samples).encode())
        for _ in range(chance.randint(1, 5)):
            start = chance.randrange(len(data) + 1)
            data[start : start + chance.choice((0, 1, 9))] = [chance.choice(b'",;\n\t #[]{}:@\\\0\xe9')]
        try:
            stations, _ = read(bytes(data))
        except FormatError:
            continue
        assert len(dict(stations)) == len(stations)
        assert all(url.startswith(("http://", "https://")) for _, url in stations)


@pytest.mark.parametrize("text", ["Jazz,{}", "#EXTM3U\n#EXTINF:-1,Jazz\n{}", '{{"Jazz": "{}"}}'])
@pytest.mark.parametrize("scheme", ["icy", "ICYX"])
def test_icy_means_http(text, scheme):
    assert read(text.format(f"{scheme}://a.example/live")) == ([("Jazz", A)], [])
