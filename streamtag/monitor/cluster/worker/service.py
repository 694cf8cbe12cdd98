"""A worker, put together."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from secrets import token_hex
from typing import Any

import anyio

from streamtag.errors import TransportError
from streamtag.monitor.cluster.protocol import Report, ensure_streams
from streamtag.monitor.cluster.retry_loop import Chores
from streamtag.monitor.cluster.worker.leases import Claims
from streamtag.monitor.cluster.worker.outbox import Outbox
from streamtag.monitor.watching.fd_limit import make_room_for
from streamtag.monitor.watching.supervisor import supervising
from streamtag.stages.concurrent import background_tasks
from streamtag.transports.nats.connection import FAULTS, Link, connect
from streamtag.transports.nats.options import Access

_SECONDS_BETWEEN_RENEWALS = 2.0
_SECONDS_BETWEEN_REPORTS = 2.0
_SECONDS_BETWEEN_LIST_CHECKS = 1.0
_SECONDS_TO_FINISH = 5.0


async def run_worker(
    access: Access,
    name: str,
    capacity: int,
    buffer: int,
    source_options: Mapping[str, Any],
    say: Callable[[str], None],
) -> None:
    """Until it is cancelled."""
    make_room_for(capacity)
    async with connect(access, f"streamtag worker {name}") as link:
        await link.set_up(partial(ensure_streams, link))
        chores, outbox = Chores(link, say), Outbox(link, name, buffer, say)
        worker_id = f"{time.time_ns()}-{token_hex(4)}"  # in the order of their starts; names may clash
        subject = f"{link.prefix}.workers.{worker_id}"

        async def report() -> None:
            await link.jetstream.publish(
                subject, Report(name, capacity, outbox.dropped, claims.keys).encode()
            )

        async with supervising(outbox.put, say, source_options) as supervisor:
            claims = Claims(link, supervisor, outbox, capacity, say)
            await claims.listen(worker_id)
            say(f"worker {name} has room for {capacity:,} of the stations from {link.name}")
            try:
                async with background_tasks() as tasks:
                    tasks.start_soon(chores.repeat, outbox.send_some)
                    tasks.start_soon(chores.repeat, claims.take_more)
                    tasks.start_soon(chores.repeat, claims.renew, _SECONDS_BETWEEN_RENEWALS)
                    tasks.start_soon(chores.repeat, claims.drop_removed, _SECONDS_BETWEEN_LIST_CHECKS)
                    tasks.start_soon(chores.repeat, report, _SECONDS_BETWEEN_REPORTS)
                    tasks.start_soon(chores.keep_repairing)
                    await claims.keep_dropping_lapsed()
            finally:
                with anyio.move_on_after(_SECONDS_TO_FINISH, shield=True), suppress(TransportError):
                    await _leave(link, chores, claims, outbox, subject)
                outbox.close()


async def _leave(link: Link, chores: Chores, claims: Claims, outbox: Outbox, report_subject: str) -> None:
    async with background_tasks() as tasks:
        tasks.start_soon(chores.repeat, outbox.send_some)
        with suppress(*FAULTS):
            await claims.hand_back()
            await link.jetstream.publish(report_subject, b"")
        await outbox.emptied()
