from itertools import count

import anyio
import pytest
from nats.js.api import ConsumerConfig

from streamtag.transports.nats.connection import FAULTS, connect
from streamtag.transports.nats.events import events_stream
from streamtag.transports.nats.options import Access
from streamtag.transports.nats.pull import pull


def test_pulls_that_run_out_during_a_burst_miss_nothing(site):
    async def publish(link):
        for number in count():
            await link.jetstream.publish("a.events.x", b"%d" % number)

    async def main():
        async with connect(Access(site.nats().url), "test") as link, anyio.create_task_group() as tasks:
            await link.ensure_stream(events_stream("a"))
            with pytest.raises(FAULTS):
                await pull(link, "a-events", "reader", 1, 0.05, messages.append)
            await link.ensure_consumer("a-events", ConsumerConfig(durable_name="reader", ack_policy="none"))
            tasks.start_soon(publish, link)
            while len(messages) < 2000:
                await pull(link, "a-events", "reader", 1000, 0.02, messages.append)
            tasks.cancel_scope.cancel()

    messages = []
    anyio.run(main)
    assert [int(message.data) for message in messages] == list(range(len(messages)))
