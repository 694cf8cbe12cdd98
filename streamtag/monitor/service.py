"""Runs the monitor: the list, the history, the stations, the webhooks and the web server."""

from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from functools import partial

import anyio

from streamtag.errors import LimitError
from streamtag.monitor.history.async_store import AsyncStore, open_store
from streamtag.monitor.history.store import Store
from streamtag.monitor.history.webhook_cursors import open_cursors
from streamtag.monitor.lists.file_watcher import ListFile
from streamtag.monitor.watching.in_process import Watch
from streamtag.monitor.web.server import Listener, serving
from streamtag.monitor.webhooks.dispatcher import Webhook
from streamtag.stages.concurrent import background_tasks

_TRIM_INTERVAL = 5.0


async def run_monitor(
    stations_file: ListFile,
    database: str,
    listener: Listener,
    watching: Callable[[AsyncStore], AbstractAsyncContextManager[Watch]],
    webhooks: Sequence[Webhook],
    say: Callable[[str], None],
) -> None:
    """Run until cancelled. `watching` decides whether this process or workers watch the stations."""
    stations = await stations_file.load()
    async with open_store(database, say) as store:
        store.webhooks = await store.change(partial(open_cursors, keys=[webhook.key for webhook in webhooks]))
        async with watching(store) as watch, background_tasks() as tasks:
            await watch(stations)
            tasks.start_soon(_keep_trimming_journal, store)
            for webhook in webhooks:
                tasks.start_soon(webhook.deliver, store)
            async with serving(store, listener):
                say(f"monitoring {_count(stations)} at {listener.url}")
                while True:
                    stations = await stations_file.changed()
                    try:
                        await watch(stations)
                        say(f"the list has changed: monitoring {_count(stations)}")
                    except LimitError as error:
                        say(f"{error}; the stations stay as they were")


async def _keep_trimming_journal(store: AsyncStore) -> None:
    """Each write also stores the time. After a kill, open plays end at the last such time."""
    while True:
        await anyio.sleep(_TRIM_INTERVAL)
        await store.write(Store.trim_journal)


def _count(stations: Sequence[object]) -> str:
    return f"{len(stations):,} station{'s' * (len(stations) != 1)}"
