"""The cookies of one source (RFC 6265).

`http.cookiejar` has no bounds, takes cookies for public suffixes, and is slow to import.
"""

import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from streamtag.parsers.http_head import ResponseHead
from streamtag.transports.http.dates import seconds_until
from streamtag.transports.http.url import Url

_MOST_COOKIES = 64
_LONGEST_COOKIE = 4096  # its name and its value
_LONGEST_ATTRIBUTE = 1024
_LONGEST_HEADER = 8000  # nginx and Apache refuse a line over 8 KiB
_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_MAX_AGE = re.compile(rb"-?[0-9]+")
_IP_ADDRESS = re.compile(r"[0-9.]+|.*:.*")


class _Cookie(NamedTuple):
    name: bytes
    value: bytes
    domain: str
    path: str
    is_host_only: bool
    is_secure: bool
    received_at: float
    lifetime: float

    def is_for(self, url: Url) -> bool:
        path = url.target.partition("?")[0]
        return (
            (url.host == self.domain if self.is_host_only else _is_within(url.host, self.domain))
            and (path == self.path or path.startswith(self.path.removesuffix("/") + "/"))
            and (url.scheme == "https" or not self.is_secure)
        )


class CookieJar:
    """Keeps what servers set, in memory. When it is full, the cookie that was set longest ago goes."""

    __slots__ = ("_cookies",)

    def __init__(self) -> None:
        self._cookies: list[_Cookie] = []
        """The newest is last."""

    def store(self, url: Url, head: ResponseHead) -> None:
        lines = [value for name, value in head.lines if name == "set-cookie"]
        for line in lines[-_MOST_COOKIES:]:
            if new := _parse(line, url, head):
                identity = new.name, new.domain, new.path
                self._cookies = [old for old in self._cookies if (old.name, old.domain, old.path) != identity]
                self._cookies.append(new)
                self._drop_expired()
                del self._cookies[:-_MOST_COOKIES]

    def header(self, url: Url, own: bytes) -> bytes:
        """The `Cookie` header for a request. The user's `own` cookies come first, and are never replaced."""
        if not self._cookies:
            return own
        self._drop_expired()
        own_names = {pair.partition(b"=")[0].strip() for pair in own.split(b";")}
        room = _LONGEST_HEADER - len(own)
        chosen: list[_Cookie] = []
        for cookie in reversed(self._cookies):
            size = len(cookie.name) + len(cookie.value) + len(b"=; ")
            if size <= room and cookie.name not in own_names and cookie.is_for(url):
                chosen.insert(0, cookie)
                room -= size
        chosen.sort(key=lambda cookie: -len(cookie.path))
        pairs = [own.rstrip(b"; "), *(cookie.name + b"=" + cookie.value for cookie in chosen)]
        return b"; ".join(filter(None, pairs))

    def drop_received_before(self, moment: float) -> None:
        """`moment` is by `time.monotonic`."""
        self._cookies = [cookie for cookie in self._cookies if cookie.received_at >= moment]

    def _drop_expired(self) -> None:
        now = time.monotonic()
        self._cookies = [cookie for cookie in self._cookies if now - cookie.received_at < cookie.lifetime]


def _parse(line: bytes, url: Url, head: ResponseHead) -> _Cookie | None:
    """None for a cookie that is malformed, too long, or for a domain that the server does not speak for."""
    pair, *rest = line.split(b";")
    name, equals, value = (part.strip(b" \t") for part in pair.partition(b"="))
    if not (name and equals) or len(name) + len(value) > _LONGEST_COOKIE or _CONTROL.search(line):
        return None
    parts = (attribute.partition(b"=") for attribute in rest if len(attribute) <= _LONGEST_ATTRIBUTE)
    attributes = {key.strip().lower(): text.strip() for key, _, text in parts}
    domain = attributes.get(b"domain", b"").decode("latin-1").lower().removeprefix(".")
    if domain and not _is_within(url.host, domain):
        return None
    is_host_only = not domain or _is_public_suffix(domain)
    if is_host_only and domain not in ("", url.host):
        return None
    path = attributes.get(b"path", b"").decode("latin-1")
    if not path.startswith("/"):
        path = url.target.partition("?")[0].rpartition("/")[0] or "/"
    is_secure, lifetime = b"secure" in attributes, _lifetime(attributes, head)
    return _Cookie(name, value, domain or url.host, path, is_host_only, is_secure, time.monotonic(), lifetime)


def _lifetime(attributes: dict[bytes, bytes], head: ResponseHead) -> float:
    if _MAX_AGE.fullmatch(max_age := attributes.get(b"max-age", b"")):
        return float(max_age)
    seconds = seconds_until(attributes[b"expires"], head) if b"expires" in attributes else None
    return math.inf if seconds is None else seconds


def _is_within(host: str, domain: str) -> bool:
    return host == domain or (host.endswith(f".{domain}") and not _IP_ADDRESS.fullmatch(host))


def _is_public_suffix(domain: str) -> bool:
    """Whether names under it have different owners, as under `co.uk` or `cloudfront.net`."""
    with suppress(UnicodeError):
        domain = domain.encode().decode("idna")
    return _public_suffix_test()(domain)


@cache
def _public_suffix_test() -> Callable[[str], bool]:
    from publicsuffixlist import PublicSuffixList

    return PublicSuffixList(accept_encoded_idn=False).is_public  # encoding the whole list is slow
