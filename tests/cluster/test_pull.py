from itertools import count

import anyio
import pytest
from nats.js.api import ConsumerConfig

from streamtag.transports.nats.connection import NATS_ERRORS, connect
from streamtag.transports.nats.events import events_stream
from streamtag.transports.nats.options import NatsOptions
from streamtag.transports.nats.pull import pull


def test_pulls_that_run_out_during_a_burst_miss_nothing(site):
    async def publish(connection):
        for number in count():
            await connection.jetstream.publish("a.events.x", b"%d" % number)

    async def main():
        async with (
            connect(NatsOptions(site.nats().url), "test") as connection,
            anyio.create_task_group() as tasks,
        ):
            await connection.ensure_stream(events_stream("a"))
            with pytest.raises(NATS_ERRORS):
                await pull(connection, "a-events", "reader", 1, 0.05, messages.append)
            await connection.ensure_consumer(
                "a-events", ConsumerConfig(durable_name="reader", ack_policy="none")
            )
            tasks.start_soon(publish, connection)
            while len(messages) < 2000:
                await pull(connection, "a-events", "reader", 1000, 0.02, messages.append)
            tasks.cancel_scope.cancel()

    messages = []
    anyio.run(main)
    assert [int(message.data) for message in messages] == list(range(len(messages)))
