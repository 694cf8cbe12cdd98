"""Addresses: taken apart without changing what the server will see, and shown without secrets."""

import re
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit

from streamtag.errors import TransportError

HTTP_ALIASES = ("icy", "icyx")  # players use these for a SHOUTcast stream
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_VISIBLE_ASCII = "".join(map(chr, range(0x21, 0x7F)))
_WORD = re.compile(r'[^\s<>"]+')
_HOST = re.compile(r"[\w.:%-]+", re.ASCII)
# urljoin drops empty segments, which RFC 3986 keeps, and a last `;`, which SHOUTcast needs.
_DROPPED = re.compile(r"(?<=/)(?=/)|(?<=;)")
_PLACEHOLDER = "\ue000"
# A typing slip, or `pathlib`, may leave a scheme with more or fewer slashes than two.
_PREFIX = r"^(\s*(?:[^/?#@]*//++|[A-Za-z]{2,}:/)"
_USERINFO = re.compile(_PREFIX + r")[^/?#]*@")
# A password with a bare `/`, `?` or `#` in it, or an address without its scheme.
_BROKEN_USERINFO = re.compile(_PREFIX + r"|)[^/?#@:\[\\]+:(?![0-9]*(?:[/?#\\]|$)).*@", re.DOTALL)
_PLAIN_HOST = r"(?:localhost|[\w-]+\.[\w.-]+|\[[\w:.%]+\])(?::[0-9]+)?[/?#]"
_VALID_USERINFO = re.compile(_PREFIX + r")[^/?#]*@" + _PLAIN_HOST)
# In `rtsp://admin:12/34@camera`, the start of the password would pass for a port or a host.
BROKEN_RTSP_USERINFO = re.compile(
    rf"^(\s*rtsps?://)(?!(?:[^/?#]*@)?{_PLAIN_HOST})(?=[^/?#]*:)[^/?#]*+.*@", re.DOTALL | re.IGNORECASE
)
# A name is secret if it holds one of the first words anywhere, or one of the second as a word of its own.
_SECRET_PART = re.compile(
    r"pass(?:w|code|phrase)|token|secret|signature|credential|hmac|jwt|oauth|hdn(?:t|ea)|sess(?:ion)?_?id"
    r"|(?:api|app|access|auth|license|listen|private|secure|stream|session|user)(?:key|sign|hash|code|pass)",
    re.IGNORECASE,
)
_SECRET_WORDS = frozenset(
    """auth authorization bearer checksum hash key md5 otp pass pin policy psk pw pwd session sig sign skey
    ticket tkn tok""".split()  # noqa: SIM905
)
_NAME_WORD = re.compile(r"[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])")
# A parameter of a query, of a path as CDNs put them there, or of an address that is itself a parameter.
_PARAMETER_NAME = re.compile(r"([?&;/~#]|%3F|%26)((?:[\w.\[\]-]|%5[BD]){1,80})(?:=|%3D)", re.IGNORECASE)
_VALUE = {"/": re.compile(r"[^/?&#]*"), "~": re.compile(r"[^/?&#~]*")}
_QUERY_VALUE = re.compile(r"[^&#]*?(?=[&#]|:?\Z)")  # in a message, a colon may follow the address
_CAMERA_PASSWORD = re.compile(r"(?<=_password=)[^/?&#\s]*?(?=_channel=|[/?&#\s]|\Z)")  # Xiongmai's paths
_JWT = re.compile(r"(?<![\w-])eyJ[\w-]{8,}+\.[\w-]++\.[\w-]*")
# After `?` or `&`, a value or a bare token; after `;`, a value.
_ANY_PARAMETER = re.compile(r"([?&](?:[\w.-]+=)?|;[\w.-]+=)[^&\s]+?(?=&|:?(?:\s|$))")


def has_scheme(text: str) -> bool:
    return _SCHEME.match(text) is not None


def redact(address: str) -> str:
    """The address without its user and password, and with secret values starred out."""
    address = BROKEN_RTSP_USERINFO.sub(r"\1", address)
    if not _VALID_USERINFO.match(address):  # else a later `@` belongs to the path or the query
        address = _BROKEN_USERINFO.sub(r"\1", address)
    address = _USERINFO.sub(r"\1", address)
    return _JWT.sub("***", _without_secret_values(_CAMERA_PASSWORD.sub("***", address)))


def _without_secret_values(address: str) -> str:
    at, kept = 0, []
    for match in _PARAMETER_NAME.finditer(address):
        if match.start() >= at and _is_secret(match[2]):
            value = _VALUE.get(match[1], _QUERY_VALUE).match(address, match.end())
            kept += [address[at : match.end()], "***"]
            at = value.end() if value else match.end()
    return "".join(kept) + address[at:]


def _is_secret(name: str) -> bool:
    words = map(str.lower, _NAME_WORD.findall(name))
    return bool(_SECRET_PART.search(name)) or not _SECRET_WORDS.isdisjoint(words)


def redact_within(text: str) -> str:
    """The text with every address in it redacted, relative ones too."""
    return _WORD.sub(lambda word: redact(word[0]) if "/" in word[0] or "?" in word[0] else word[0], text)


def loggable(value: object) -> str:
    """The text of a URL or a message, for a log record.

    Logs get shared, so this hides every query value, whatever its name. It also replaces control characters.
    """
    text = _ANY_PARAMETER.sub(r"\1***", redact_within(str(value)))
    return text if text.isprintable() else "".join(char if char.isprintable() else "\ufffd" for char in text)


def basic_authorization(user: bytes, password: bytes) -> str:
    return "Basic " + b64encode(user + b":" + password).decode()


@dataclass(frozen=True, slots=True)
class Url:
    """A parsed http(s) URL. `str` gives it without its secrets."""

    DEFAULT_PORTS: ClassVar[Mapping[str, int]] = {"http": 80, "https": 443}

    scheme: str
    host: str
    port: int
    target: str = field(repr=False)
    """The path and the query."""
    authorization: str | None = field(default=None, repr=False, compare=False)
    """The header that the address's own user and password make."""
    from_public: bool = field(default=False, compare=False)
    """Whether a server on a public address has led here."""

    @classmethod
    def parse(cls, address: str) -> Self:
        address = address.strip().partition("#")[0]
        try:
            parts = urlsplit(address)
            scheme, port = "http" if parts.scheme in HTTP_ALIASES else parts.scheme, parts.port
            host = _ascii_host(parts.hostname or "")
        except ValueError:  # its text may quote a password
            raise TransportError(
                "the URL is not valid: check its host and port, and escape any password"
            ) from None
        if scheme not in cls.DEFAULT_PORTS:
            raise TransportError(
                f"{scheme} addresses are not supported"
                if scheme
                else "a URL must start with http:// or https://"
            )
        if not _HOST.fullmatch(host) or port == 0:
            raise TransportError("the URL has no valid host and port")
        authorization = None
        if parts.username or parts.password:
            user, password = (_to_bytes(part or "") for part in (parts.username, parts.password))
            authorization = basic_authorization(unquote_to_bytes(user), unquote_to_bytes(password))
        target = (parts.path or "/") + ("?" + parts.query if "?" in address else "")
        return cls(scheme, host, port or cls.DEFAULT_PORTS[scheme], _escaped(target), authorization)

    @property
    def origin(self) -> tuple[str, str, int]:
        return self.scheme, self.host, self.port

    @property
    def endpoint(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def authority(self) -> str:
        return self.endpoint.removesuffix(f":{self.DEFAULT_PORTS[self.scheme]}")

    @property
    def absolute(self) -> str:
        """The whole address but its user and password; not for showing."""
        return f"{self.scheme}://{self.authority}{self.target}"

    def __str__(self) -> str:
        return redact(self.absolute)

    def join(self, reference: str) -> Self:
        """Resolve a redirect or a playlist entry. Credentials carry over within the origin only."""
        reference = reference.strip()
        if not has_scheme(reference):
            base = f"{self.scheme}://{self.authority}{_DROPPED.sub(_PLACEHOLDER, self.target)}"
            start = 2 if reference.startswith("//") else 0
            relative = reference[:start] + _DROPPED.sub(_PLACEHOLDER, _escaped(reference[start:]))
            try:
                reference = urljoin(base, relative).replace(_PLACEHOLDER, "")
            except ValueError:
                raise TransportError("the URL is not valid") from None
        joined = replace(self.parse(reference), from_public=self.from_public)
        if joined.origin == self.origin and joined.authorization is None:
            return replace(joined, authorization=self.authorization)
        return joined


def _ascii_host(host: str) -> str:
    """Python's own codec is of IDNA 2003, which makes `ß` into `ss`: another domain."""
    if not host.isascii():
        import idna

        with suppress(UnicodeError):  # symbols are only in the older standard
            return idna.encode(host, uts46=True).decode()
    return host.encode("idna").decode()


def _escaped(text: str) -> str:
    return quote(_to_bytes(text), safe=_VISIBLE_ASCII)


def _to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
