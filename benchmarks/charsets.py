"""How many titles are read right with no `encoding`, by language: each alone, and after its station's others.

Usage: charsets.py [development | test | catalogues] [--misses]

`catalogues` takes short messages from the system's gettext catalogues, as text that is not our own.
"""

import gettext
import random
import sys
from collections import Counter
from pathlib import Path

import streamtag as st

FRAME = b"\xff\xfb\x90\x00" + bytes(413)
LOCALES = {
    "Czech": "cs", "Slovak": "sk", "Polish": "pl", "Hungarian": "hu", "Croatian": "hr", "Slovenian": "sl",
    "Romanian": "ro", "Turkish": "tr", "Lithuanian": "lt", "Latvian": "lv", "Estonian": "et", "Danish": "da",
    "Norwegian": "nb", "Swedish": "sv", "Icelandic": "is", "German": "de", "French": "fr", "Italian": "it",
    "Spanish": "es", "Portuguese": "pt", "Dutch": "nl", "Russian": "ru", "Greek": "el",
}  # fmt: skip
OTHER_WESTERN = {"Finnish": "fi", "Catalan": "ca", "Irish": "ga", "Faroese": "fo", "Albanian": "sq"}
# The code pages have these Romanian letters only with a cedilla.
CEDILLAS = str.maketrans("șțȘȚ", "şţŞŢ")
STATION_TITLES = 10
COLUMNS = ("titles", "alone", "history", "spoiled", "repaired", "kept")


def labelled(name):
    """Each station of a set: its language, its charset and its titles."""
    text = (Path(__file__).parent / "titles" / f"{name}.txt").read_text(encoding="utf-8")
    for section in text.split("\n[")[1:]:
        heading, *titles = section.strip().splitlines()
        language, *charsets = heading.rstrip("]").split()
        for charset in charsets:
            yield language, charset, titles


def catalogues(most=200):
    charsets = {language: charset for language, charset, _ in reversed(list(labelled("test")))}
    for language, locale in (LOCALES | OTHER_WESTERN).items():
        charset, messages = charsets.get(language, "cp1252"), set()
        for path in Path("/usr/share/locale", locale, "LC_MESSAGES").glob("*.mo"):
            if not path.name.startswith("iso_"):  # those are names in all the other languages
                with path.open("rb") as file:
                    try:
                        messages.update(gettext.GNUTranslations(file)._catalog.values())
                    except (OSError, ValueError, IndexError):
                        continue
        short = (text.strip().translate(CEDILLAS) for text in messages if 15 <= len(text) <= 50)
        usable = sorted(text for text in short if is_usable(text, charset))
        chosen = random.Random(0).sample(usable, min(most, len(usable)))
        for at in range(0, len(chosen), STATION_TITLES):
            yield language, charset, chosen[at : at + STATION_TITLES]


def is_usable(text, charset):
    is_plain = text.isprintable() and not text.isascii() and not set(text) & set("';%_")
    return is_plain and text.encode(charset, "replace").decode(charset) == text


def read(titles, charset, encoding=None):
    """The titles as streamtag reads them from one ICY stream."""
    parser, events = st.StreamParser(icy_metaint=len(FRAME), packets=False, encoding=encoding), []
    for title in titles:
        block = f"StreamTitle='{title}';".encode(charset)
        block += bytes(-len(block) % 16)
        events += parser.feed(FRAME + bytes([len(block) // 16]) + block)
    events += parser.feed((FRAME + b"\0") * 8) + parser.close()
    return [event.fields["title"][0] for event in events if isinstance(event, st.TagFound)]


def measure(stations, report=None):
    """The counts of `COLUMNS` by language. docs/benchmarks.md says what each means."""
    counts = {}
    for language, charset, titles in stations:
        count = counts.setdefault(language, Counter())
        for at, title in enumerate(titles):
            others = titles[at + 1 :] + titles[:at]
            readings = {"alone": read([title], charset)[0], "history": read([*others, title], charset)[-1]}
            count["titles"] += 1
            for way, reading in readings.items():
                count[way] += reading == title
                if reading != title and report:
                    report(f"{way:8}{charset:10} {title}  ->  {reading}")
            is_western = title.encode(charset).decode("cp1252", "replace") == title
            count["spoiled"] += is_western and set(readings.values()) != {title}
            wrapped = title.encode(charset).decode("latin-1")
            count["repaired"] += read([wrapped], "utf-8", charset) == [title]
            changed = {read([title], "utf-8", page)[0] for page in ("cp1250", "cp1251", "cp1254")} - {title}
            count["kept"] += not changed
            if changed and report:
                report(f"{'kept':18} {title}  ->  {min(changed)}")
    return counts


if __name__ == "__main__":
    name = next((word for word in sys.argv[1:] if not word.startswith("-")), "test")
    stations = catalogues() if name == "catalogues" else labelled(name)
    counts = measure(stations, print if "--misses" in sys.argv else None)
    print("| Language |", " | ".join(map(str.capitalize, COLUMNS)), "|\n|---|" + "---:|" * len(COLUMNS))
    for language, count in (counts | {"All": sum(counts.values(), Counter())}).items():
        print(f"| {language} |", " | ".join(str(count[column]) for column in COLUMNS), "|")
