"""Runs a worker."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from secrets import token_hex
from typing import Any

import anyio

from streamtag.errors import TransportError
from streamtag.monitor.cluster.protocol import WorkerReport, ensure_streams
from streamtag.monitor.cluster.retry_loop import RetryLoop
from streamtag.monitor.cluster.worker.leases import Leases
from streamtag.monitor.cluster.worker.outbox import Outbox
from streamtag.monitor.watching.process_tuning import raise_file_limit
from streamtag.monitor.watching.supervisor import supervising
from streamtag.stages.concurrent import background_tasks
from streamtag.transports.nats.connection import NATS_ERRORS, NatsConnection, connect
from streamtag.transports.nats.options import NatsOptions

_SECONDS_BETWEEN_RENEWALS = 2.0
_SECONDS_BETWEEN_REPORTS = 2.0
_SECONDS_BETWEEN_LIST_CHECKS = 1.0
_SECONDS_TO_FINISH = 5.0


async def run_worker(
    nats: NatsOptions,
    name: str,
    capacity: int,
    buffer: int,
    source_options: Mapping[str, Any],
    say: Callable[[str], None],
) -> None:
    """Run until cancelled, then release the stations and publish the remaining events."""
    raise_file_limit(capacity)
    async with connect(nats, f"streamtag worker {name}") as connection:
        await connection.set_up(partial(ensure_streams, connection))
        retry_loop, outbox = RetryLoop(connection, say), Outbox(connection, name, buffer, say)
        worker_id = f"{time.time_ns()}-{token_hex(4)}"  # sorts by start time; names may clash
        subject = f"{connection.prefix}.workers.{worker_id}"

        async def report() -> None:
            await connection.jetstream.publish(
                subject, WorkerReport(name, capacity, outbox.dropped, leases.keys).encode()
            )

        async with supervising(outbox.put, say, source_options) as supervisor:
            leases = Leases(connection, supervisor, outbox, capacity, say)
            await leases.listen(worker_id)
            say(f"worker {name} has room for {capacity:,} of the stations from {connection.name}")
            try:
                async with background_tasks() as tasks:
                    tasks.start_soon(retry_loop.repeat, outbox.send_some)
                    tasks.start_soon(retry_loop.repeat, leases.acquire_more)
                    tasks.start_soon(retry_loop.repeat, leases.renew, _SECONDS_BETWEEN_RENEWALS)
                    tasks.start_soon(retry_loop.repeat, leases.drop_removed, _SECONDS_BETWEEN_LIST_CHECKS)
                    tasks.start_soon(retry_loop.repeat, report, _SECONDS_BETWEEN_REPORTS)
                    tasks.start_soon(retry_loop.keep_repairing)
                    await leases.keep_dropping_expired()
            finally:
                with anyio.move_on_after(_SECONDS_TO_FINISH, shield=True), suppress(TransportError):
                    await _shut_down(connection, retry_loop, leases, outbox, subject)
                outbox.close()


async def _shut_down(
    connection: NatsConnection, retry_loop: RetryLoop, leases: Leases, outbox: Outbox, report_subject: str
) -> None:
    async with background_tasks() as tasks:
        tasks.start_soon(retry_loop.repeat, outbox.send_some)
        with suppress(*NATS_ERRORS):
            await leases.release_all()
            await connection.jetstream.publish(report_subject, b"")
        await outbox.emptied()
