"""Pulling from a consumer.

nats-py's `fetch` holds messages back until it returns, and passes those of an old request off as new.
"""

import json
from collections.abc import Callable
from contextlib import suppress

import anyio
import anyio.lowlevel
from nats import errors
from nats.aio.msg import Msg

from streamtag.transports.nats.connection import FAULTS, SECONDS_TO_ANSWER, Link

_SECONDS_FOR_THE_STATUS = 0.25


async def pull(
    link: Link, stream: str, consumer: str, most: int, seconds: float, take: Callable[[Msg], object]
) -> bool:
    """Hand over what comes within that time. False if the end was not told, so that some may be missing."""
    ended, status = anyio.Event(), {"Status": "408"}

    async def receive(message: Msg) -> None:
        nonlocal most, status
        if message.reply:
            take(message)
            most -= 1
        else:
            status = message.headers or {}
        if not (most and message.reply):
            ended.set()

    link.check()
    subscription = await link.client.subscribe(inbox := link.client.new_inbox(), cb=receive)
    try:
        request = json.dumps({"batch": most, "expires": int(seconds * 1e9)}).encode()
        await link.client.publish(f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}", request, inbox)
        with anyio.move_on_after(seconds + _SECONDS_FOR_THE_STATUS):
            await ended.wait()
        if not ended.is_set():  # a server of 2.9 sends no status if the time runs out while it delivers
            await link.jetstream.consumer_info(stream, consumer)
            with anyio.fail_after(SECONDS_TO_ANSWER):
                while subscription.pending_msgs:  # what came before that answer
                    await anyio.lowlevel.checkpoint()
    finally:
        with anyio.move_on_after(SECONDS_TO_ANSWER, shield=True), suppress(*FAULTS):
            await subscription.unsubscribe()
    if status.get("Status") != "408":
        raise errors.Error(status.get("Description", "the consumer does not answer"))
    return ended.is_set()
