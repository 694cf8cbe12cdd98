"""The addresses and credentials for NATS."""

import re
import ssl
from collections import UserString
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from streamtag.errors import TransportError
from streamtag.transports.files.read import os_errors

DEFAULT_PREFIX = "streamtag"
_PREFIX = re.compile(r"[A-Za-z0-9_-]{1,32}")
_SEED = re.compile(r"\bSU[A-Z2-7]{56}\b")
_JWT = re.compile(r"\beyJ[\w-]+\.[\w-]+\.[\w-]+")
_COMMA_IN_PASSWORD = re.compile(r"://[^@/]*,[^@/]*@")
_MAX_CREDENTIALS_BYTES = 1 << 20


@dataclass(frozen=True, slots=True)
class NatsOptions:
    """The `--nats` flags, or the arguments of `publish_nats`. Raises ValueError for a bad one."""

    url: str = field(repr=False)
    """One server, or several with commas between them."""
    prefix: str = DEFAULT_PREFIX
    user: str | None = field(default=None, repr=False)
    """Without a password it is a token, as for the `nats` command."""
    password: str | None = field(default=None, repr=False)
    creds_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        self._parts()
        if not _PREFIX.fullmatch(self.prefix):
            raise ValueError("the NATS prefix must be 1 to 32 letters, digits, hyphens or underscores")
        if self.key_file and not self.cert_file:
            raise ValueError("a key for NATS needs its certificate")

    @property
    def servers(self) -> list[str]:
        """Without credentials."""
        return [f"{part.scheme}://{part.netloc.rpartition('@')[2]}" for part in self._parts()]

    def client_options(self) -> dict[str, Any]:
        """For nats-py. Reads files."""
        return {"servers": self.servers, **self._login(), **self._credentials(), **self._tls()}

    def _parts(self) -> list[SplitResult]:
        addresses = (address.strip() for address in self.url.split(","))
        try:
            if _COMMA_IN_PASSWORD.search(self.url):  # its first half would be taken for a host, and shown
                raise ValueError
            parts = [urlsplit(address if "://" in address else f"nats://{address}") for address in addresses]
            if all(
                part.scheme in ("nats", "tls") and part.hostname and part.port != 0 and part.path in ("", "/")
                for part in parts
            ) and not any(part.query or part.fragment for part in parts):
                return parts
        except ValueError:  # its text may quote a password
            pass
        raise ValueError("a NATS URL has the form nats://HOST:PORT or tls://HOST:PORT; escape any password")

    def _login(self) -> dict[str, str]:
        """Kept out of the URLs, so that it also applies to the servers that a cluster announces."""
        user, password = self.user, self.password
        for part in self._parts():
            if part.username:  # as for the `nats` command, the URL outranks the environment
                user, password = unquote(part.username), unquote(part.password or "") or password
                break
        if not user:
            return {}
        return {"user": user, "password": password} if password else {"token": user}

    def _credentials(self) -> dict[str, Any]:
        """Rewritten in the one layout that nats-py reads: on others it fails, or never returns."""
        if not self.creds_file:
            return {}
        with os_errors(f"read {self.creds_file}"), Path(self.creds_file).open("rb") as file:
            text = file.read(_MAX_CREDENTIALS_BYTES).replace(b"\0", b"").decode("latin-1")
        seed, jwt = _SEED.search(text), _JWT.search(text)
        if not seed:
            raise TransportError(
                f"{self.creds_file} is neither a NATS credentials file nor a user's NKey seed"
            )
        if not jwt:
            return {"nkeys_seed_str": seed[0]}
        return {
            "user_credentials": UserString(
                f"BEGIN NATS USER JWT\n{jwt[0]}\nBEGIN USER NKEY SEED\n{seed[0]}\n"
            )
        }

    def _tls(self) -> dict[str, ssl.SSLContext]:
        if not (self.ca_file or self.cert_file or any(part.scheme == "tls" for part in self._parts())):
            return {}
        with os_errors("load the certificates for NATS"):
            try:
                context = ssl.create_default_context(cafile=self.ca_file)
                if self.cert_file:
                    context.load_cert_chain(self.cert_file, self.key_file, password="")  # never a prompt
            except ssl.SSLError:  # its number is OpenSSL's, not the system's
                raise OSError(
                    "they must be PEM, and the key must be the certificate's, unencrypted"
                ) from None
        return {"tls": context}
