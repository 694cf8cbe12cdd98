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

from streamtag.transports.nats.connection import NATS_ERRORS, REQUEST_TIMEOUT, NatsConnection

_SECONDS_FOR_THE_STATUS = 0.25


async def pull(
    connection: NatsConnection,
    stream: str,
    consumer: str,
    count: int,
    seconds: float,
    take: Callable[[Msg], object],
) -> bool:
    """Call `take` with up to `count` messages that arrive within that time.

    Returns False if the server did not confirm the end of the request, so that messages may be missing.
    """
    ended, status = anyio.Event(), {"Status": "408"}

    async def receive(message: Msg) -> None:
        nonlocal count, status
        if message.reply:
            take(message)
            count -= 1
        else:
            status = message.headers or {}
        if not (count and message.reply):
            ended.set()

    connection.check()
    subscription = await connection.client.subscribe(inbox := connection.client.new_inbox(), cb=receive)
    try:
        request = json.dumps({"batch": count, "expires": int(seconds * 1e9)}).encode()
        await connection.client.publish(f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}", request, inbox)
        with anyio.move_on_after(seconds + _SECONDS_FOR_THE_STATUS):
            await ended.wait()
        if not ended.is_set():  # a server of 2.9 sends no status if the time runs out while it delivers
            await connection.jetstream.consumer_info(stream, consumer)
            with anyio.fail_after(REQUEST_TIMEOUT):
                while subscription.pending_msgs:  # what came before that answer
                    await anyio.lowlevel.checkpoint()
    finally:
        with anyio.move_on_after(REQUEST_TIMEOUT, shield=True), suppress(*NATS_ERRORS):
            await subscription.unsubscribe()
    if status.get("Status") != "408":
        raise errors.Error(status.get("Description", "the consumer does not answer"))
    return ended.is_set()
