"""CRC-16/ARC, which the LAME tag uses for itself and for the music."""

# The polynomial divides x**32767 + 1, so stretches of this many bytes can be XORed together first.
_PERIOD = 32767


def _step(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_TABLE = [_step(byte) for byte in range(256)]


def crc16(data: bytes | bytearray) -> int:
    crc, table = 0, _TABLE
    for byte in data:
        crc = crc >> 8 ^ table[crc & 0xFF ^ byte]
    return crc


class RunningCrc16:
    """For megabytes, where a Python loop over each byte would take seconds."""

    def __init__(self) -> None:
        self._folded = 0
        self._rest = bytearray()

    def add(self, data: bytes | bytearray) -> None:
        self._rest += data
        while len(self._rest) >= _PERIOD:
            self._folded ^= int.from_bytes(self._rest[:_PERIOD])
            del self._rest[:_PERIOD]

    @property
    def value(self) -> int:
        return crc16(self._folded.to_bytes(_PERIOD) + self._rest)
