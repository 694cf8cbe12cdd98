"""A UDP datagram, from a socket or from a capture."""

from typing import NamedTuple, TypeAlias

Address: TypeAlias = tuple[str, int]


class Datagram(NamedTuple):
    data: bytes
    origin: Address
    destination: Address
