"""A webhook's address, and requests to it that are signed as Standard Webhooks specifies."""

import hmac
import time
from base64 import b64decode, b64encode
from contextlib import suppress

from streamtag.errors import StreamtagError
from streamtag.transports.http.client import HttpOptions, post
from streamtag.transports.http.pool import Pool
from streamtag.transports.http.url import Url


class WebhookEndpoint:
    """Signs and posts to one URL. Its `str` is safe to show."""

    def __init__(self, url: str, secret: str, ca_file: str | None) -> None:
        """Raises ValueError for a bad URL or secret."""
        try:
            self._url = Url.parse(url)
        except StreamtagError as error:
            raise ValueError(f"a webhook: {error}") from None
        self._key = _key_of(secret)
        self._options = HttpOptions(ca_file=ca_file, idle_timeout=15)

    def __str__(self) -> str:
        return f"the webhook at {self._url.authority}"  # its path is often a secret

    async def post(self, message_id: str, text: str, pool: Pool) -> StreamtagError | None:
        """Return the error, or None if the event was accepted."""
        body, now = text.encode(), str(int(time.time()))
        signature = hmac.digest(self._key, f"{message_id}.{now}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": now,
            "webhook-signature": "v1," + b64encode(signature).decode(),
        }
        try:
            await post(self._url, body, headers, self._options, pool)
        except StreamtagError as error:
            return error
        return None


def _key_of(secret: str) -> bytes:
    if not secret.startswith("whsec_"):
        return secret.encode(errors="replace")
    with suppress(ValueError):
        text = secret.removeprefix("whsec_").strip().rstrip("=")
        if key := b64decode(text + "=" * (-len(text) % 4), validate=True):
            return key
    raise ValueError("a webhook secret that starts with whsec_ must go on in base64")
