"""The contents of ID3v2 frames, declared as lists of fields."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from streamtag.tags.id3 import records
from streamtag.tags.id3.body import Body
from streamtag.tags.id3.scrambling import descramble

_Field: TypeAlias = Callable[[Body], object]
Layout: TypeAlias = Mapping[str, _Field]


def _number(size: int) -> _Field:
    return lambda body: body.number(size)


def _letters(size: int) -> _Field:
    return lambda body: body.take(size).decode("latin-1").rstrip("\0")


def _optional(read: _Field) -> _Field:
    return lambda body: read(body) if body.left else None


def _flag(mask: int, *, last: bool = True) -> _Field:
    """One bit of a byte, which is passed over with the last of its flags."""
    return lambda body: bool(int.from_bytes(body.take(1) if last else body.peek(1)) & mask)


def _unless_unset(body: Body) -> int | None:
    return None if (number := body.number(4)) == 0xFFFFFFFF else number


def _clip(body: Body) -> bytes:
    return descramble(body.rest()) if body.fields["scrambled"] else body.rest()


_BYTE, _SHORT, _TRIPLE, _LONG = map(_number, (1, 2, 3, 4))
_ENCODED: Layout = {"encoding": Body.encoding}
_SPOKEN: Layout = {**_ENCODED, "language": _letters(3)}
_OWNED: Layout = {"owner": Body.identifier}
_TEXT: Layout = {**_ENCODED, "text": Body.strings}
_PEOPLE: Layout = {**_ENCODED, "people": records.people}
_PROSE: Layout = {**_SPOKEN, "description": Body.string, "text": Body.strings}
_IMAGE: Layout = {"kind": _BYTE, "description": Body.caption, "data": Body.image}

_FAMILIES: Mapping[str, Layout] = {"T": _TEXT, "W": {"url": Body.url}}
_LAYOUTS: Mapping[str, Layout] = {
    "AENC": {**_OWNED, "preview_start": _SHORT, "preview_length": _SHORT, "data": Body.rest},
    "APIC": {**_ENCODED, "mime": Body.identifier, **_IMAGE},
    "ASPI": {"start": _LONG, "length": _LONG, "count": _SHORT, "bits": _BYTE, "fractions": records.fractions},
    "COMM": _PROSE,
    "COMR": {
        **_ENCODED, "price": Body.identifier, "valid_until": _letters(8), "url": Body.identifier,
        "received_as": _BYTE, "seller": Body.string, "description": Body.string,
        "mime": _optional(Body.identifier), "logo": _optional(Body.image),
    },
    "ENCR": {**_OWNED, "method": _BYTE, "data": Body.rest},
    "EQU2": {"interpolation": _BYTE, "identification": Body.identifier, "bands": records.bands},
    "EQUA": {"bits": _BYTE, "bands": records.old_bands},
    "ETCO": {"time_format": _BYTE, "events": records.events},
    "GEOB": {
        **_ENCODED, "mime": Body.identifier, "filename": Body.string, "description": Body.string,
        "data": Body.rest,
    },
    "GRID": {**_OWNED, "group": _BYTE, "data": Body.rest},
    "IPLS": _PEOPLE,
    "LINK": {"frame_id": Body.linked_id, "url": Body.identifier, "data": Body.rest},
    "MCDI": {"data": Body.rest},
    "MLLT": {
        "frames_between": _SHORT, "size_between": _TRIPLE, "milliseconds_between": _TRIPLE,
        "size_bits": _BYTE, "milliseconds_bits": _BYTE, "deviations": records.deviations,
    },
    "OWNE": {**_ENCODED, "price": Body.identifier, "date": _letters(8), "seller": Body.string},
    "PCNT": {"count": Body.counter},
    "POPM": {"email": Body.identifier, "rating": _BYTE, "count": _optional(Body.counter)},
    "POSS": {"time_format": _BYTE, "position": Body.counter},
    "PRIV": {**_OWNED, "data": Body.rest},
    "RBUF": {"size": _TRIPLE, "embedded": _optional(_flag(1)), "offset": _optional(Body.counter)},
    "RVA2": {"identification": Body.identifier, "channels": records.gains},
    "RVAD": {"increments": _BYTE, "bits": _BYTE, "channels": records.volume_changes},
    "RVRB": {
        "left": _SHORT, "right": _SHORT, "bounces_left": _BYTE, "bounces_right": _BYTE,
        "feedback_left_to_left": _BYTE, "feedback_left_to_right": _BYTE,
        "feedback_right_to_right": _BYTE, "feedback_right_to_left": _BYTE,
        "premix_left_to_right": _BYTE, "premix_right_to_left": _BYTE,
    },
    "SEEK": {"offset": _LONG},
    "SIGN": {"group": _BYTE, "data": Body.rest},
    "SYLT": {
        **_SPOKEN, "time_format": _BYTE, "kind": _BYTE, "description": Body.string,
        "syllables": records.syllables,
    },
    "SYTC": {"time_format": _BYTE, "tempos": records.tempos},
    "TIPL": _PEOPLE,
    "TMCL": _PEOPLE,
    "TXXX": {**_ENCODED, "description": Body.string, "text": Body.strings},
    "UFID": {**_OWNED, "data": Body.rest},
    "USER": {**_SPOKEN, "text": Body.strings},
    "USLT": _PROSE,
    "WXXX": {**_ENCODED, "description": Body.string, "url": Body.url},
    # Where version 2.2 differs
    "CRM": {**_OWNED, "description": Body.identifier, "data": Body.rest},
    "LNK": {"frame_id": _letters(3), "url": Body.identifier, "data": Body.rest},
    "PIC": {**_ENCODED, "format": _letters(3), **_IMAGE},
    # The addenda for chapters and accessibility
    "CHAP": {
        "element_id": Body.identifier, "start_time": _LONG, "end_time": _unless_unset,
        "start_offset": _unless_unset, "end_offset": _unless_unset, "frames": Body.frames,
    },
    "CTOC": {
        "element_id": Body.identifier, "top_level": _flag(2, last=False), "ordered": _flag(1),
        "children": records.children, "frames": Body.frames,
    },
    "ATXT": {
        **_ENCODED, "mime": Body.identifier, "scrambled": _flag(1), "equivalent_text": Body.string,
        "data": _clip,
    },
    # iTunes, whose other frames belong to the families
    "GRP1": _TEXT,
    "MVIN": _TEXT,
    "MVNM": _TEXT,
    "PCST": {"value": Body.counter},
}  # fmt: skip

_FROM_VERSION_2 = {
    "BUF": "RBUF", "CNT": "PCNT", "COM": "COMM", "CRA": "AENC", "EQU": "EQUA", "ETC": "ETCO", "GEO": "GEOB",
    "IPL": "IPLS", "LNK": "LINK", "MCI": "MCDI", "MLL": "MLLT", "PIC": "APIC", "POP": "POPM", "REV": "RVRB",
    "RVA": "RVAD", "SLT": "SYLT", "STC": "SYTC", "TAL": "TALB", "TBP": "TBPM", "TCM": "TCOM", "TCO": "TCON",
    "TCR": "TCOP", "TDA": "TDAT", "TDY": "TDLY", "TEN": "TENC", "TFT": "TFLT", "TIM": "TIME", "TKE": "TKEY",
    "TLA": "TLAN", "TLE": "TLEN", "TMT": "TMED", "TOA": "TOPE", "TOF": "TOFN", "TOL": "TOLY", "TOR": "TORY",
    "TOT": "TOAL", "TP1": "TPE1", "TP2": "TPE2", "TP3": "TPE3", "TP4": "TPE4", "TPA": "TPOS", "TPB": "TPUB",
    "TRC": "TSRC", "TRD": "TRDA", "TRK": "TRCK", "TSI": "TSIZ", "TSS": "TSSE", "TT1": "TIT1", "TT2": "TIT2",
    "TT3": "TIT3", "TXT": "TEXT", "TXX": "TXXX", "TYE": "TYER", "UFI": "UFID", "ULT": "USLT", "WAF": "WOAF",
    "WAR": "WOAR", "WAS": "WOAS", "WCM": "WCOM", "WCP": "WCOP", "WPB": "WPUB", "WXX": "WXXX",
    # iTunes
    "GP1": "GRP1", "MVI": "MVIN", "MVN": "MVNM", "PCS": "PCST", "TCP": "TCMP", "TCT": "TCAT", "TDR": "TDRL",
    "TDS": "TDES", "TID": "TGID", "TKW": "TKWD", "TS2": "TSO2", "TSA": "TSOA", "TSC": "TSOC", "TSP": "TSOP",
    "TST": "TSOT", "WFD": "WFED",
}  # fmt: skip
_BY_ID = {**{old: _LAYOUTS[new] for old, new in _FROM_VERSION_2.items() if new in _LAYOUTS}, **_LAYOUTS}


def modern_id(frame_id: str) -> str:
    """The four-letter id of a version 2.2 frame; any other id as it is."""
    return _FROM_VERSION_2.get(frame_id, frame_id)


def layout_of(frame_id: str) -> Layout | None:
    """How to read each of a frame's fields, in their order; None if the frame is unknown."""
    return _BY_ID.get(frame_id) or _FAMILIES.get(frame_id[0])
