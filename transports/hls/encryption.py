"""`EXT-X-KEY`, and decrypting the segments that are encrypted whole with AES-128."""

import binascii
import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from streamtag.errors import TransportError
from streamtag.transports.base import CHUNK_SIZE, ByteReader

KEY_SIZE = 16
_BLOCK_SIZE = 16
_MOST_HELD = 4 * 1024 * 1024
_IV = re.compile(r"(?:0[xX])?([0-9a-fA-F]{1,32})")
_METHODS = ("AES-128", "AES-256", "AES-256-GCM", "SAMPLE-AES", "SAMPLE-AES-CTR", "SAMPLE-AES-CENC")
# By a part of the KEYFORMAT, or by the scheme of the URI.
_DRM_SYSTEMS = {
    "com.apple.streamingkeydelivery": "FairPlay",
    "skd:": "FairPlay",
    "widevine": "Widevine",
    "edef8ba9-79d6": "Widevine",
    "playready": "PlayReady",
    "9a04f079-9840": "PlayReady",
}


class BadKeyError(TransportError):
    """The key does not decrypt the segment. The server may have another by the next try."""


class Key(NamedTuple):
    """What an `EXT-X-KEY` tag says."""

    method: str
    uri: str = ""
    iv: int | None = None
    drm: str | None = None
    """The system that holds the key, if the URI does not lead to the key itself."""

    @property
    def unsupported(self) -> str | None:
        """The name of the encryption, if it cannot be decrypted."""
        if self.drm:
            return f"{self.method} with {self.drm} DRM"
        return None if self.method == "AES-128" else self.method


def read_key(attributes: Mapping[str, str]) -> Key | None:
    """None for `METHOD=NONE`. Raises ValueError."""
    method, uri = attributes.get("METHOD", "NONE").upper(), attributes.get("URI", "")
    if method == "NONE":
        return None
    key = Key(method if method in _METHODS else "an unknown method")
    system = "skd:" if uri.startswith("skd:") else (attributes.get("KEYFORMAT") or "identity").lower()
    if system != "identity":
        return key._replace(
            drm=next((name for part, name in _DRM_SYSTEMS.items() if part in system), "other")
        )
    if key.unsupported:
        return key
    if not uri:
        raise ValueError("a key has no URI")
    if not (stated := attributes.get("IV")):
        return key._replace(uri=uri)
    if not (digits := _IV.fullmatch(stated)):
        raise ValueError("a key's IV is not a hexadecimal number of 128 bits")
    return key._replace(uri=uri, iv=int(digits[1], 16))


def read_data_uri(uri: str) -> bytes:
    kind, _, text = uri.partition(",")
    data = unquote_to_bytes(text)
    if not kind.lower().endswith("base64"):
        return data
    try:
        return binascii.a2b_base64(data.translate(bytes.maketrans(b"-_", b"+/")) + b"==")
    except binascii.Error:
        raise BadKeyError("its key is not valid base64") from None


class DecryptingReader:
    """Decrypts AES-128 in CBC mode, and removes the PKCS #7 padding.

    Only the padding shows a wrong key, so the last megabytes are held back until it has been checked.
    That is all of a usual segment.
    """

    def __init__(self, reader: ByteReader, key: bytes, iv: int) -> None:
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        self._reader = reader
        mode = modes.CBC((iv % 2**128).to_bytes(_BLOCK_SIZE))
        self._decryptor = Cipher(algorithms.AES(key), mode).decryptor()
        self._plain = bytearray()
        self._received = 0
        self._ended = False

    async def read(self, needed: int = 1) -> bytes:
        while not self._ended and len(self._plain) < _MOST_HELD:
            if chunk := await self._reader.read():
                self._received += len(chunk)
                self._plain += self._decryptor.update(chunk)
            else:
                self._remove_padding()
                self._ended = True
        data = bytes(self._plain[:CHUNK_SIZE])
        del self._plain[:CHUNK_SIZE]
        return data

    def _remove_padding(self) -> None:
        if self._received % _BLOCK_SIZE:
            raise TransportError("it is cut short, or is not encrypted as the playlist says")
        if not self._received:
            return
        size = self._plain[-1]
        if not (0 < size <= _BLOCK_SIZE and self._plain.endswith(bytes([size]) * size)):
            raise BadKeyError("its key does not decrypt it: the key is wrong, or the segment is damaged")
        del self._plain[-size:]
