"""The lists inside ID3v2 frames. A `time` is in the unit of the frame's `time_format`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from streamtag.errors import FormatError
from streamtag.tags.id3.body import Body

_MORE = 0xFF
_STEPS_A_DECIBEL = 512
_OLD_CHANNELS = (("right", "left"), ("back right", "back left"), ("centre",), ("bass",))


@dataclass(frozen=True, slots=True)
class Credit:
    """In IPLS, TIPL and TMCL."""

    role: str
    name: str


@dataclass(frozen=True, slots=True)
class TimedEvent:
    """In ETCO."""

    kind: int
    time: int


@dataclass(frozen=True, slots=True)
class TimedText:
    """In SYLT."""

    text: str
    time: int


@dataclass(frozen=True, slots=True)
class Tempo:
    """In SYTC."""

    bpm: int
    """0 is no beat, and 1 a single stroke."""
    time: int


@dataclass(frozen=True, slots=True)
class Deviation:
    """In MLLT: how far a reference is from where the frame's steps would put it."""

    size: int
    milliseconds: int


@dataclass(frozen=True, slots=True)
class ChannelGain:
    """In RVA2."""

    channel: int
    """1 is the master volume."""
    gain: float
    """Decibels."""
    peak: float | None
    """Full scale is 1."""


@dataclass(frozen=True, slots=True)
class VolumeChange:
    """In RVAD, for which no unit is specified."""

    channel: str
    change: int
    peak: int | None


@dataclass(frozen=True, slots=True)
class Band:
    """In EQUA and EQU2."""

    frequency: float
    """Hertz."""
    adjustment: float
    """Decibels in EQU2; no unit is specified for EQUA."""


def people(body: Body) -> tuple[Credit, ...]:
    texts = body.strings()
    return tuple(Credit(*pair) for pair in zip_longest(texts[::2], texts[1::2], fillvalue=""))


def events(body: Body) -> tuple[TimedEvent, ...]:
    return tuple(TimedEvent(_extended(body), body.number(4)) for _ in _while_left(body, 5))


def tempos(body: Body) -> tuple[Tempo, ...]:
    return tuple(Tempo(_extended(body), body.number(4)) for _ in _while_left(body, 5))


def syllables(body: Body) -> tuple[TimedText, ...]:
    return tuple(TimedText(body.string(), body.number(4)) for _ in _while_left(body, 5))


def deviations(body: Body) -> tuple[Deviation, ...]:
    time_bits = body.fields["milliseconds_bits"]
    width = body.fields["size_bits"] + time_bits
    table = body.rest()

    def deviation(start: int) -> Deviation:
        end = start + width
        bits = int.from_bytes(table[start // 8 : _bytes_for(end)]) >> -end % 8
        return Deviation(*divmod(bits % (1 << width), 1 << time_bits))

    return tuple(deviation(index * width) for index in _times(body, width and 8 * len(table) // width))


def gains(body: Body) -> tuple[ChannelGain, ...]:
    def gain() -> ChannelGain:
        channel, decibels, bits = body.number(), _decibels(body), body.number()
        return ChannelGain(
            channel, decibels, body.number(_bytes_for(bits)) / 2 ** (bits - 1) if bits else None
        )

    return tuple(gain() for _ in _while_left(body, 4))


def volume_changes(body: Body) -> tuple[VolumeChange, ...]:
    """Each group of channels gives its changes and then its peaks; the frame may end after either."""
    size, increments = _value_size(body), body.fields["increments"]
    found: list[VolumeChange] = []
    for group in _OLD_CHANNELS:
        if body.left < size * len(group):
            break
        for channel, change in [(channel, body.number(size)) for channel in group]:
            sign = 1 if increments >> len(found) & 1 else -1
            found.append(
                VolumeChange(channel, sign * change, body.number(size) if body.left >= size else None)
            )
    return tuple(found)


def bands(body: Body) -> tuple[Band, ...]:
    return tuple(Band(body.number(2) / 2, _decibels(body)) for _ in _times(body, body.left // 4))


def old_bands(body: Body) -> tuple[Band, ...]:
    size = _value_size(body)

    def band() -> Band:
        increment, frequency = divmod(body.number(2), 0x8000)
        return Band(frequency, body.number(size) * (1 if increment else -1))

    return tuple(band() for _ in _times(body, body.left // (2 + size)))


def fractions(body: Body) -> tuple[int, ...]:
    size = _value_size(body)
    return tuple(body.number(size) for _ in _times(body, body.fields["count"]))


def children(body: Body) -> tuple[str, ...]:
    return tuple(body.identifier() for _ in _times(body, min(body.number(), body.left)))


def _times(body: Body, count: int) -> range:
    body.tag.count_values(count)
    return range(count)


def _while_left(body: Body, least: int) -> Iterator[None]:
    while body.left >= least:
        body.tag.count_values(1)
        yield


def _extended(body: Body) -> int:
    """A byte, to which the next is added for as long as they are full."""
    total = 0
    while (byte := body.number()) == _MORE:
        body.tag.count_values(1)
        total += byte
    return total + byte


def _decibels(body: Body) -> float:
    return int.from_bytes(body.take(2), signed=True) / _STEPS_A_DECIBEL


def _value_size(body: Body) -> int:
    if not body.fields["bits"]:
        raise FormatError("its values have no bits")
    return _bytes_for(body.fields["bits"])


def _bytes_for(bits: int) -> int:
    return (bits + 7) // 8
