"""Basic (RFC 7617) and digest (RFC 7616) authentication."""

import hashlib
import re
import secrets
from base64 import b64encode

from streamtag.parsers.http_head import ResponseHead

_HASHES = {"SHA-256": "sha256", "MD5": "md5"}
_ALGORITHMS = ("SHA-256", "SHA-256-SESS", "MD5", "MD5-SESS")  # the best first
_TOKEN = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*+)"?|([^\s,]*)))?')


class Login:
    """Answers a server's challenges. Nothing is sent before one, so digest keeps the password secret."""

    def __init__(self, credentials: bytes | None) -> None:
        """`credentials` is `user:password`."""
        self._credentials = credentials
        self._algorithm: str | None = None
        self._challenge: dict[str, str] = {}
        self._count = 0

    @property
    def is_challenged(self) -> bool:
        return self._algorithm is not None

    def accept(self, head: ResponseHead, tried: list[str]) -> bool:
        """Take a challenge from a 401, and add it to those `tried` for this request. False if none is left.

        Cameras offer algorithms that they then refuse, so each is tried once.
        """
        offers = _challenges(head)
        digests = {each.get("algorithm", "MD5").upper(): each for name, each in offers if name == "digest"}
        usable = {name: digests[name] for name in _ALGORITHMS if "nonce" in digests.get(name, ())}
        if not usable and any(name == "basic" for name, _ in offers):
            usable = {"BASIC": {}}
        for algorithm, challenge in usable.items() if self._credentials is not None else ():
            is_stale = challenge.get("stale", "").lower() == "true"
            if tried.count(algorithm) < (3 if is_stale else 1):
                tried.append(algorithm)
                self._algorithm, self._challenge, self._count = algorithm, challenge, 0
                return True
        return False

    def authorization(self, method: str, uri: str) -> str | None:
        if self._algorithm is None or self._credentials is None:
            return None
        if self._algorithm == "BASIC":
            return "Basic " + b64encode(self._credentials).decode()
        user, _, password = self._credentials.decode("utf-8", "surrogateescape").partition(":")
        return "Digest " + self._digest(self._algorithm, user, password, method, uri)

    def _digest(self, algorithm: str, user: str, password: str, method: str, uri: str) -> str:
        def hashed(*parts: str) -> str:
            data = ":".join(parts).encode("utf-8", "surrogateescape")
            return hashlib.new(_HASHES[algorithm.removesuffix("-SESS")], data).hexdigest()

        challenge = self._challenge
        realm, nonce, cnonce = challenge.get("realm", ""), challenge["nonce"], secrets.token_hex(8)
        offered = re.findall(r"[\w-]+", challenge.get("qop", "").lower())
        qop = next((each for each in ("auth", "auth-int") if each in offered), None)
        self._count += 1
        count = f"{self._count:08x}"
        secret = hashed(user, realm, password)
        if is_session := algorithm.endswith("-SESS"):
            secret = hashed(secret, nonce, cnonce)
        request = hashed(method, uri, hashed("")) if qop == "auth-int" else hashed(method, uri)
        response = (
            hashed(secret, nonce, count, cnonce, qop, request) if qop else hashed(secret, nonce, request)
        )
        quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": uri, "response": response}
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        if qop or is_session:
            quoted["cnonce"] = cnonce
        fields = [f"{name}={_quoted(value)}" for name, value in quoted.items()]
        if "algorithm" in challenge:
            fields.append(f"algorithm={challenge['algorithm']}")
        if qop:
            fields += f"qop={qop}", f"nc={count}"
        return ", ".join(fields)


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _challenges(head: ResponseHead) -> list[tuple[str, dict[str, str]]]:
    """Each scheme with its parameters. One header may hold several."""
    challenges: list[tuple[str, dict[str, str]]] = []
    for value in (value for name, value in head.lines if name == "www-authenticate"):
        for token in _TOKEN.finditer(value.decode("utf-8", "surrogateescape")):
            name, quoted, bare = token.groups()
            if quoted is None and bare is None:
                challenges.append((name.lower(), {}))
            elif challenges:
                challenges[-1][1][name.lower()] = bare if quoted is None else re.sub(r"\\(.)", r"\1", quoted)
    return challenges
