"""Choosing the code page of text that is not UTF-8, by its spelling and its source's history."""

import codecs
import re
from collections.abc import Mapping
from contextlib import suppress

from streamtag.tags.charset_history import CharsetHistory
from streamtag.tags.spelling import CODE_PAGES, EVERY_LANGUAGE, FAULT, WESTERN, Fit, fit, is_faultless

DEFAULT = "windows-1252"
# Western text has no three high bytes in a row, unless one is repeated (`¡¡¡`), and none of the bytes that
# Windows-1252 lacks. Nor has it 0x83, which leads Shift JIS katakana, whose second bytes can all be ASCII.
_NOT_WESTERN = re.compile(rb"([\x80-\xff])(?!\1\1)[\x80-\xff]{2}|[\x81\x83\x8d\x8f\x90\x9d]")
_PUNCTUATION = "\xa0–—…•·«»‘’“”®©™".encode("cp1252")
_WITHOUT_PUNCTUATION = bytes.maketrans(_PUNCTUATION, b" " * len(_PUNCTUATION))
_DETECTED_BYTES = 4096
_SPELLED_BYTES = 96
# On a few words, a free choice often lands on a Mac, DOS or EBCDIC code page that no playout system uses.
_CANDIDATES = (
    *(f"cp{page}" for page in (874, 932, 949, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257)),
    *("big5hkscs", "euc_jis_2004", "gb18030", "iso8859-2", "koi8-r"),
)
_LATIN = {codecs.lookup(name).name: name for name in CODE_PAGES}
# A letter of another script inside a Latin word. East Asian titles do mix scripts so, and are left out.
_MIXED_WORD = re.compile("(?<=[A-Za-z])[\u0370-\u06ff\u0e00-\u0e7f]|[\u0370-\u06ff\u0e00-\u0e7f](?=[A-Za-z])")
_SYMBOL = re.compile(r"[^\w\x00-\x7f\xa0–—…’„“”´]|[ªºµ²³¹¼½¾ˆ]")
_OTHER_SCRIPT = re.compile(r"[^\W\x00-\u036f\u1e00-\u1eff]")
_INSIDE_LATIN_WORD = re.compile(f"(?<=[A-Za-z]){_OTHER_SCRIPT.pattern}|{_OTHER_SCRIPT.pattern}(?=[A-Za-z])")
# The commonest bytes of Western titles, which no Windows code page for Latin script reads otherwise.
_SAME_EVERYWHERE = bytes(range(0x80)) + "ÄÉÓÖÜßäéóöü–—‘’“”•…".encode(DEFAULT)
_ASCII_AND_CAPITALS = bytes([*range(0x80), 0x96, 0xA8, *range(0xC0, 0xE0)])
_CLEAR = 2
"""The difference in cost that rules a reading out."""
# By how many titles a code page leads the default: what its reading may cost above the default's.
_ALLOWANCE = (-_CLEAR, -_CLEAR, 0, 0, 1)
# Latin-1 and Windows-1252 differ only in these, so one table undoes either.
_TO_LATIN_1 = {ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)): byte for byte in range(0x80, 0xA0)}


def detect(data: bytes, history: CharsetHistory | None) -> str:
    """The code page of `data`, which `history` then learns from."""
    data = data[:_DETECTED_BYTES]
    is_dense = _NOT_WESTERN.search(data.translate(_WITHOUT_PUNCTUATION))
    if not (is_dense or data.translate(None, _SAME_EVERYWHERE) or (history and history.leader)):
        return DEFAULT
    sample = _high_words(data)
    if history is None and not is_dense and is_faultless(sample.decode(DEFAULT, "replace"), WESTERN):
        return DEFAULT  # nothing can be clearly better, and there is nothing to learn
    history = history or CharsetHistory()
    fits = _latin_fits(sample)
    least = min(cost for cost, _ in fits.values())
    if is_dense and not _is_latin(sample, fits):
        if found := _other_scripts(data):
            unaided = max(found, key=found.__getitem__)
            chosen = max(found, key=lambda name: found[name] * (1 + max(0, history.lead(name, unaided))))
            history.learn({unaided})
            return chosen
    elif (usual := history.leader) and usual not in CODE_PAGES and _suits(sample, usual, least, history):
        return usual
    chosen = _choose(fits, history)
    plausible = {name for name, each in fits.items() if each.cost < least + _CLEAR}
    if least < FAULT and len(plausible) < len(fits):
        history.learn(plausible, min(fits.values(), key=lambda each: each.cost).languages)
    return chosen


def unwrap(text: str, encoding: str, history: CharsetHistory | None) -> str | None:
    """The text in `encoding`, if a server read those bytes as Latin-1 or Windows-1252 and sent UTF-8."""
    history = history or CharsetHistory()
    try:
        data = text.translate(_TO_LATIN_1).encode("latin-1")
    except UnicodeEncodeError:
        history.wraps = False
        return None
    with suppress(UnicodeDecodeError):
        data.decode()
        if not spelled_in(data, encoding):
            return None  # UTF-8 that was encoded twice
    try:
        # Not final, since a long title may be cut in mid-character.
        repaired = codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        return None
    if repaired == text or repaired.isascii():
        return None
    western = fit(_high_words(text.encode()).decode(errors="ignore"), WESTERN).cost
    reading = _high_words(data).decode(encoding, "ignore")
    if _OTHER_SCRIPT.search(reading):
        # Any lone letter is a word in those scripts, so more is asked of them.
        advantage, needed = western - FAULT * len(_INSIDE_LATIN_WORD.findall(reading)), _CLEAR
    else:
        page = _LATIN.get(codecs.lookup(encoding).name)
        languages = CODE_PAGES[page] if page else EVERY_LANGUAGE
        advantage, needed = western - fit(reading, languages, is_expected=True).cost, 1
    if abs(advantage) >= _CLEAR:
        history.wraps = advantage > 0
    if history.wraps is not None:
        needed = 0 if history.wraps else _CLEAR
    return repaired if advantage >= needed else None


def spelled_in(data: bytes, encoding: str | None) -> str | None:
    """A Latin code page, or else `encoding`, in which `data` is capitals, spelled without a fault."""
    sample = _high_words(data)
    for charset in (encoding,) if encoding else CODE_PAGES:
        reading = sample.decode(charset, "replace")
        is_capitals = all(each.isascii() or each.isupper() for each in reading)
        if is_capitals and not fit(reading, CODE_PAGES.get(charset, EVERY_LANGUAGE)).cost:
            return charset
    return None


def _high_words(data: bytes) -> bytes:
    """Only the words that differ between code pages, and few enough of them to judge quickly."""
    words = dict.fromkeys(word for word in data[:_DETECTED_BYTES].split() if not word.isascii())
    return b" ".join(words)[:_SPELLED_BYTES]


def _latin_fits(sample: bytes) -> dict[str, Fit]:
    """Code pages that read the text alike share its best fit: `Malý` is Czech in Windows-1252 too."""
    readings = {name: sample.decode(name, "replace") for name in CODE_PAGES}
    languages: dict[str, dict[str, None]] = {}
    for name, text in readings.items():
        languages.setdefault(text, {}).update(dict.fromkeys(CODE_PAGES[name]))
    fits = {text: fit(text, list(names)) for text, names in languages.items()}
    return {name: fits[text] for name, text in readings.items()}


def _is_latin(sample: bytes, fits: Mapping[str, Fit]) -> bool:
    """Whether some code page has it as well-spelled words, with no symbols among them."""
    readings = (sample.decode(name, "replace") for name, each in fits.items() if each.cost < _CLEAR)
    return any(not _SYMBOL.search(reading) for reading in readings)


def _choose(fits: Mapping[str, Fit], history: CharsetHistory) -> str:
    """The default, unless another is clearly better, or is as good and is the source's usual one."""
    default = fits[DEFAULT].cost
    margins = {}
    for name, (cost, languages) in fits.items():
        lead = history.lead(name, DEFAULT)
        if lead == 1 and languages & history.languages:
            lead += 1
        allowance = _ALLOWANCE[lead] if lead >= 0 else -FAULT
        is_only_less_bad = allowance < 0 and 2 * cost > default
        if cost <= default + allowance and not is_only_less_bad:
            margins[name] = default + allowance - cost, lead
    return max(margins, key=margins.__getitem__, default=DEFAULT)


def _suits(sample: bytes, charset: str, latin_cost: int, history: CharsetHistory) -> bool:
    """Whether words too short to detect can be in the script that the source has used so far."""
    reading = sample.decode(charset, "replace")
    if "\ufffd" in reading or _INSIDE_LATIN_WORD.search(reading):
        return False
    return latin_cost > 0 or history.lead(charset, DEFAULT) > 1


def _other_scripts(data: bytes) -> dict[str, float]:
    """What chardet proposes, with its confidence. Empty if the best is a Latin code page."""
    import chardet

    found: dict[str, float] = {}
    for guess in chardet.detect_all(data, ignore_threshold=True, include_encodings=_CANDIDATES):
        if (charset := guess["encoding"]) and not _MIXED_WORD.search(data.decode(charset, "replace")):
            if codecs.lookup(charset).name not in _LATIN:
                found.setdefault(charset.lower(), guess["confidence"])
            elif not found:
                break
    # chardet knows little of text in capitals, and takes it for the small letters of another code page.
    if not data.translate(None, _ASCII_AND_CAPITALS):
        for charset in sorted(found.keys() & {"windows-1251", "windows-1253"}):
            small = data.decode(charset, "ignore").lower().encode(charset, "ignore")
            guess = chardet.detect_all(small, ignore_threshold=True, include_encodings=[charset])[0]
            found[charset] = max(found[charset], guess["confidence"])
    return found
