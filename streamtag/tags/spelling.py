"""How badly a text fits the spelling of any one language of a Latin code page.

Read in the wrong code page, a title has letters of several alphabets, or letters in places where no language
puts them. Each of these is a fault, and the faults add up to the cost of that reading.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

FAULT = 3
"""The cost of a letter or a symbol that cannot be where it is. An unusual one costs 1."""


class Spelling(NamedTuple):
    """Where a language puts its letters that are not ASCII.

    A place is written `before<letters>after`, with regular expressions on both sides. In those, `V` is a
    vowel, `C` is a consonant, and `#` is the edge of the word.
    """

    usual: str
    unusual: str = ""
    foreign: str = "(?!)"
    """What else is unusual in a word that has such a letter."""
    rarity: int = 0
    """The cost of supposing this language, unless the user has named its code page."""


# fmt: off
_LANGUAGES = {
    "Albanian": Spelling("[#C]<ë>[#C] <ç>", foreign="w", rarity=1),
    "Catalan": Spelling("<àéíóú> <ç>[aou#] [Ci]<èò>[#C] V<ï> [gq]<ü>", "#<èò>C", "[kwy]", rarity=1),
    "Danish": Spelling(
        "[C#]<æøå>[C#e] <é> [C#]<ø>[iy] C<åø>a", "[C#æøå]<æøå> [eiou]<æøå>C <üöä> C<èòô>[#C]", "[qwz]"
    ),
    "Dutch": Spelling("[aeiou]<ëï> <é> h<è>#", "<öüáóø> [C#]<èêô>[#C]", "[qx]"),
    "Estonian": Spelling("<äöüšž> [#C]<õ>[Ceiu]", "<õ>", "[cfqwxyz]|õ[^lmnprstdhkbgjveiu]", rarity=1),
    "French": Spelling(
        "<éô> <â>[Ci] <œ>[uidt] <ç>[aouâ] [#ljçr]<à># [Cuiéo]<è>(?:C{1,2}u?e|s#) #<è>[rv]e "
        "[#Cu]<ê>[tmlcnvpqr] [#aeopbdgîf]<î>[tlnc] [osmrlfjbqh]<û>[tlrmnc] d<û># o<ù># [aeou]<ëï>",
        "<àÿ> [C#]<êîûæ>[C#] [C#]<è>[#C]", "[kw]",
    ),
    "German": Spelling("<äöü> V<ß> <é>", "<ßëïÿ>"),
    "Icelandic": Spelling(
        "<áéíóúö> [#C]<æ> [Vrfg]<ð> #<þ>[Vjrv] [nkldtsbrhmþvgf]<ý>",
        "<ø> <þ>[óöáéíúæoeiry] [#C]<ý>", "[cqwz]|ý.*ý|[lrdtmsvg]ý#|ð[ýo]|[aou]y|#y[aeo]", rarity=1,
    ),
    "Italian": Spelling("<àéòù># [#C]<è># io<è># [Cu]<ì>#", "[C#]<àèìòù>C", "[jkwxy]"),
    "Portuguese": Spelling(
        "<áéíóúô> <â>[mn] <ç>[aouãõáóúâô] <ã>[oe] (?:nh|rm|ç|tit|lem|can)<ã>s?# <õ>e [#Cuo]<ê>[#mnsldvbx] "
        "i<ê>n #<à>",
        "<âü> <ã>(?:s?#|z) (?:ss|l)i<ê>", "[kwy]",
    ),
    "Spanish": Spelling("<áéíóú> [V#]<ñ>V g<ü>", "<ü>", "[kw]"),
    "Swedish": Spelling("<åäöé>", "<ü> C<è>[#C]"),

    "Croatian": Spelling(
        "<šž> <č>V [Vr]<č>[#klnmvjb] #<č>[lvmr] <ćđ>V V<ć>[#nk] r<ć>k", "[Vr]<čćđ> <č>[#C]", "[qwxy]"
    ),
    "Czech": Spelling(
        "<áéíšž> <č>V V<č>[#klntmb] [rln]<č>[#kn] #<č>[tlmr] [bdfmnptv]<ě> [#Vbdhkptvz]<ř>[aeiáéíuů] "
        "V<ř>[#Ck] C<ů>[#C] C<ý>(?:#|ch|m#|mi#) [bvt]<ý> #<ú> V<ňťď>[#Ckaáou] #<ňťď>[aáou] š<ť>",
        "<óúč> C<ý> <ř>V [hkpt]<ř> [Vr]<ňťď>", "[qwx]|ý.*ý|[cçjy]ý|ýy|[V#]y|[^#V]ř[aáu]",
    ),
    "Hungarian": Spelling("<áéíóöúü> [#C]<őű>", "<őű>", "[qwx]"),
    "Polish": Spelling(
        "<ó> <łż>V V<łż> [#C]<łż>C C<ł># [Ci]<ąę>[#C] [#V]<śź>[#C] [Vśźr]<ć>[#Cm] #<ć>[wm] V<ń>[#C] "
        "[dr]<źż> <ś>[ćc]",
        "<łżśźąę>", "[qvx]",
    ),
    "Romanian": Spelling(
        "<şţ>[V#] <ş>[tcnp] [#V]<şţ> [Cuio]<ă>[#Cui] C<â>[Ciu] #<î> [ae]<î>[nm] [r]<î>#", "<ăâîşţ>",
        "[kqwy]|nhă",
    ),
    "Slovak": Spelling(
        "<áéíóúšž> <č>V V<č>[#klntmb] #<č>[lmr] [bmpv]<ä> C<ô>C C<ý>(?:#|ch|m#|mi#) [bvt]<ý> "
        "V<ňťďľ>[#Ckaáouú] [#C]<ňťďľ>[aáouú] [sš]<ť> "
        "[dhkstžb]<ĺ>[žbpkcnzh] m<ĺ>k [vtmkh]<ŕ>[btšnkmzc]",
        "<čôľ> C<ý>", "[qwx]|ý.*ý|[cçjy]ý|ýy|[V#]y",
    ),

    "Turkish": Spelling(
        "<öüş> <ç>V [Vnrl]<ç># V<ç> [#C]<ı>[#C] V<ğ>", "<ı> [#hklgm]<â> [kl]<û> C<î>#",
        "[qwx]|[eiöüu][C]+ı|ı[C]+[eöü]",
    ),

    "Latvian": Spelling("<šž> [#C]<āēīū>[#C] <čģķļņ>V V<čļņķ>", "<āēīūčģķļņ>", "[qwxy]", rarity=1),
    "Lithuanian": Spelling(
        "<šž> <č>[iVk] [#C]<ė>[#C] [Ci]<ąęų>[#s] [#C]<į> [#Ci]<ū>[Ci]", "<ąčęėįųū>", "[qwx]", rarity=1
    ),
}
# fmt: on
WESTERN = (
    *("French", "German", "Spanish", "Portuguese", "Italian", "Danish"),
    *("Swedish", "Dutch", "Icelandic", "Estonian", "Catalan", "Albanian"),
)
_CENTRAL = ("Czech", "Polish", "Croatian", "Hungarian", "Romanian", "Slovak")
CODE_PAGES = {
    "windows-1252": WESTERN,
    "windows-1250": _CENTRAL,
    "iso-8859-2": _CENTRAL,
    "windows-1254": ("Turkish",),
    "windows-1257": ("Lithuanian", "Latvian", "Estonian"),
}
"""The languages of each Latin code page. Of two that fit equally, the earlier is the more likely."""
EVERY_LANGUAGE = tuple(_LANGUAGES)

_VOWELS = "aeiouyàáâãäåæèéêëìíîïòóôõöøùúûüýāăąēėęěīįıőœūůűų"
_CONSONANTS = "bcdfghjklmnpqrstvwxzßçðñþćčďđğģķĺļľłńņňŕřśşšţťźżž"
_LETTER = r"[^\W\d_ªºµ²³¹¼½¾ˆˇ]"
_WORD = re.compile(f"{_LETTER}+")
_ONLY_ACCENTED = re.compile(r"(?!(?:þ.|öö|üç)$)[^a-z]{2,}")
# No Western title needs these symbols, or has them so close to a letter.
_MISPLACED_SYMBOL = re.compile(
    r"[\x80-\x9f\ufffd˛ˇ˘˙˝]"
    rf"|(?<={_LETTER})[¡¿£¥©¯±¶¹¼½¾¦¬¤¢§¨¸÷µ]|[£¥©®¯±¶¹³¼½¾¦¬¤¢§¨¸÷°]{_LETTER}"
    rf"|(?<={_LETTER})(?<!\b[A-Zm])(?<![ck]m)³"
    rf"|(?<={_LETTER})(?<!\b[NnMmDd])(?<!\b[Ss]r)[ªº]|(?<![\dNnMmDd])[ªº]{_LETTER}"
    rf"|(?<={_LETTER})[«»]{_LETTER}|¿(?=[a-z][^?]*$)"
)
_MOST_WORDS = 8
_WORST_WORD = 2 * FAULT


class Fit(NamedTuple):
    cost: int
    languages: frozenset[str]


def fit(text: str, languages: Sequence[str], *, is_expected: bool = False) -> Fit:
    """The cost in the languages that fit best. A word from another one, such as an artist's name, costs 1."""
    words = _accented_words(text)
    cost = FAULT * (len(_MISPLACED_SYMBOL.findall(text)) + sum(map(_is_malformed, words)))
    totals = {name: 0 if is_expected else _LANGUAGES[name].rarity for name in languages}
    for word in words:
        padded = _padded(word)
        costs = {name: _word_cost(padded, name) for name in {*languages, *WESTERN}}
        borrowed = 1 + min(each + _LANGUAGES[name].rarity for name, each in costs.items())
        for name in totals:
            totals[name] += min(costs[name], borrowed)
    least = min(totals.values())
    return Fit(cost + least, frozenset(name for name, total in totals.items() if total == least))


def is_faultless(text: str, languages: Sequence[str]) -> bool:
    """Whether one language has all the words as they are. Much quicker than `fit` when it has."""
    words = _accented_words(text)
    if _MISPLACED_SYMBOL.search(text) or any(map(_is_malformed, words)):
        return False
    words = list(map(_padded, words))
    return any(not any(_word_cost(word, name) for word in words) for name in languages)


def _accented_words(text: str) -> list[str]:
    return [word for word in _WORD.findall(text) if not word.isascii()][:_MOST_WORDS]


def _padded(word: str) -> str:
    return "#" + word.replace("İ", "i").lower() + "#"


def _is_malformed(word: str) -> bool:
    """Whether its capitals are out of place, or it is made of accented letters alone."""
    if _ONLY_ACCENTED.fullmatch(word.lower()):
        return True
    if word[0].islower() and not word[0].isascii() and word[1:2].isupper() and not word[1:].isupper():
        return True
    return any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))


def _word_cost(word: str, language: str) -> int:
    usual, unusual = _rules(language)
    cost = 0
    for at, letter in enumerate(word):
        if letter > "z" and not (letter in usual and _is_placed(usual[letter], word, at)):
            cost += 1 if letter in unusual and _is_placed(unusual[letter], word, at) else FAULT
            if cost >= _WORST_WORD:
                return _WORST_WORD
    return cost + (_pattern(_LANGUAGES[language].foreign).search(word) is not None)


_Place = tuple[str, str]


def _is_placed(places: Iterable[_Place], word: str, at: int) -> bool:
    for before, after in places:
        if _pattern(after).match(word, at + 1) and _pattern(before).search(word, 0, at):
            return True
    return False


@cache
def _rules(language: str) -> tuple[dict[str, list[_Place]], dict[str, list[_Place]]]:
    spelling = _LANGUAGES[language]
    return _places(spelling.usual), _places(spelling.unusual)


def _places(rules: str) -> dict[str, list[_Place]]:
    places: dict[str, list[_Place]] = {}
    for before, letters, after in (re.split("[<>]", rule) for rule in rules.split()):
        for letter in letters:
            places.setdefault(letter, []).append((before and before + "$", after))
    return places


@cache
def _pattern(rule: str) -> re.Pattern[str]:
    """Compiled when first needed, so that a program pays only for the letters that it meets."""
    bracketed = re.sub(r"(\[[^]]*\])|([VC])", lambda found: found[1] or f"[{found[2]}]", rule)
    return re.compile(bracketed.replace("V", _VOWELS).replace("C", _CONSONANTS))
