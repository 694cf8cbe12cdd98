"""Webhooks, signed as Standard Webhooks specifies, and sent from the journal until they are accepted."""

import hashlib
import hmac
import json
import time
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from itertools import count

import anyio

from streamtag.errors import HttpError, StreamtagError
from streamtag.monitor.hub import Hub
from streamtag.monitor.records import Announcement
from streamtag.monitor.store import Store
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.client import HttpOptions, post
from streamtag.transports.http.pool import Pool, open_pool
from streamtag.transports.http.url import Url

_SENT_TYPES = ("track", "outage")
_LANES = 8
_BACKOFF = Backoff(first=0.5, longest=60)


class Webhook:
    def __init__(self, url: str, secret: str, ca_file: str | None = None) -> None:
        """Raises ValueError for a bad URL or secret."""
        try:
            self._url = Url.parse(url)
        except StreamtagError as error:
            raise ValueError(f"a webhook: {error}") from None
        self.key = hashlib.sha256(url.encode(errors="replace")).hexdigest()
        self._secret = _key_of(secret)
        self._options = HttpOptions(ca_file=ca_file, idle_timeout=15)
        self._failing: set[int] = set()
        """The announcements that are being retried."""

    async def deliver(self, hub: Hub, delivered: int) -> None:
        """For ever. A station's events are sent in order, and those of different stations side by side."""
        async with AsyncExitStack() as stack:
            pools = [await stack.enter_async_context(open_pool()) for _ in range(_LANES)]
            while True:
                hub.webhooks_delivered[self.key] = delivered
                due = await hub.announcements(delivered)
                lanes = defaultdict[int, list[Announcement]](list)
                for announcement in due:
                    if announcement.type in _SENT_TYPES:
                        lanes[hash(json.loads(announcement.json)["station"]) % _LANES].append(announcement)
                async with anyio.create_task_group() as tasks:
                    for lane, announcements in lanes.items():
                        tasks.start_soon(self._send_all, hub, announcements, pools[lane])
                delivered = due[-1].id if due else hub.last_id
                if lanes:
                    await hub.write(partial(Store.mark_delivered, key=self.key, number=delivered))

    async def _send_all(self, hub: Hub, announcements: Sequence[Announcement], pool: Pool) -> None:
        for announcement in announcements:
            body = announcement.json.encode()
            for failures in count():
                try:
                    await post(
                        self._url,
                        body,
                        self._headers(f"{hub.id}-{announcement.id}", body),
                        self._options,
                        pool,
                    )
                except StreamtagError as error:
                    if not self._failing:
                        hub.warn(f"the webhook at {self._url.authority} fails, and will be retried: {error}")
                    self._failing.add(announcement.id)
                    await anyio.sleep(
                        _BACKOFF.delay(failures, error.retry_after if isinstance(error, HttpError) else None)
                    )
                else:
                    self._failing.discard(announcement.id)
                    break

    def _headers(self, name: str, body: bytes) -> dict[str, str]:
        now = str(int(time.time()))
        signature = hmac.digest(self._secret, f"{name}.{now}.".encode() + body, "sha256")
        return {
            "Content-Type": "application/json",
            "webhook-id": name,
            "webhook-timestamp": now,
            "webhook-signature": "v1," + b64encode(signature).decode(),
        }


def _key_of(secret: str) -> bytes:
    if not secret.startswith("whsec_"):
        return secret.encode(errors="replace")
    with suppress(ValueError):
        text = secret.removeprefix("whsec_").strip().rstrip("=")
        if key := b64decode(text + "=" * (-len(text) % 4), validate=True):
            return key
    raise ValueError("a webhook secret that starts with whsec_ must go on in base64")
