"""What the monitor logs, as a plain handler of the standard library prints it."""

import io
import logging
from base64 import b64encode
from functools import partial

import anyio
import pytest

import streamtag as st
from streamtag.monitor.history.async_store import open_store
from streamtag.monitor.history.store import Store
from streamtag.monitor.history.webhook_cursors import open_cursors
from streamtag.monitor.models import StationConfig
from streamtag.monitor.watching.supervisor import Supervisor
from streamtag.monitor.webhooks.dispatcher import Webhook
from streamtag.stages.concurrent import background_tasks
from tests.monitor.history import track
from tests.monitor.processes import eventually
from tests.monitor.receiver import SECRET, receiving
from tests.server import refusing_port

pytestmark = pytest.mark.anyio
URL = "http://deejay:hunter%402@127.0.0.1:1/live?token=sesame&session=opensaysme"
BASIC = b64encode(b"deejay:hunter@2").decode()
SECRETS = "deejay", "hunter", "sesame", "opensaysme", "headerkey", "elsewhere", BASIC


@pytest.fixture
def log():
    logger, handler = logging.getLogger("streamtag"), logging.StreamHandler(output := io.StringIO())
    handler.setFormatter(logging.Formatter("%(levelname)s %(message)s"))
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    yield output
    logger.removeHandler(handler)
    logger.setLevel(level)


async def first_event(url, **options):
    send, receive = anyio.create_memory_object_stream(10)
    with send, receive:
        async with background_tasks() as tasks:
            Supervisor(tasks, send.send, pytest.fail, options).start(StationConfig("Jazz", url))
            return (await receive.receive()).event


class OwnTextError(Exception):
    def __str__(self):
        return f"cannot open {URL}\x1b[2J"


def chained():
    try:
        try:
            raise KeyError(SECRETS[1] + "@2")
        except KeyError as error:
            error.add_note(f"with Basic {BASIC} and {SECRETS[4]}")
            raise OSError(2, "No such file", f"http://user:{SECRETS[5]}@radio.example/")  # noqa: B904
    except OSError as error:
        raise OwnTextError from error


def grouped():
    try:
        chained()
    except OwnTextError as error:
        raise ExceptionGroup(URL, [error, ValueError(SECRETS[3])]) from None


def looped():
    try:
        chained()
    except OwnTextError as error:
        error.__cause__.__context__.__cause__ = error
        raise


@pytest.mark.parametrize(
    ("bug", "name"), [(chained, "OwnTextError"), (grouped, "ExceptionGroup"), (looped, "OwnTextError")]
)
async def test_an_internal_error_has_its_traceback_and_no_secret(log, monkeypatch, bug, name):
    monkeypatch.setattr(st, "source", lambda *_, **__: bug())
    event = await first_event(URL, headers={"Authorization": "Bearer headerkey"})
    text = log.getvalue()
    assert event.reason == f"internal error ({name})"
    assert text.startswith(f"ERROR Jazz: internal error ({name})\n")
    for kept in (
        "in chained",
        "KeyError: '***'",
        "FileNotFoundError",
        "OwnTextError: cannot open http://127.0.0.1",
    ):
        assert kept in text
    assert [secret for secret in (*SECRETS, "\x1b") if secret in text] == []


async def test_a_station_that_is_restarted(log):
    with refusing_port() as port:
        event = await first_event(URL.replace(":1/", f":{port}/"))
    assert f"INFO Jazz: {event.reason}; restart 1 in {event.retry_delay:.1f} s" in log.getvalue()
    assert [secret for secret in SECRETS if secret in log.getvalue()] == []


async def test_retries_of_a_webhook_and_of_storage(log, tmp_path):
    async def logged(text):
        await anyio.to_thread.run_sync(eventually, lambda: text in log.getvalue())

    with receiving() as receiver:
        receiver.status, webhook = 503, Webhook(f"{receiver.url}/sesame", SECRET)
        async with open_store(str(tmp_path / "history.db"), print) as store, background_tasks() as tasks:
            store.webhooks = await store.change(partial(open_cursors, keys=[webhook.key]))
            await store.write(partial(Store.record, observations=[track(0, "a")]))
            tasks.start_soon(webhook.deliver, store)
            await logged(f"INFO the webhook at 127.0.0.1:{receiver.server_port}, event {store.id}-1: ")
            store._writer._connection.execute("PRAGMA query_only = 1")
            tasks.start_soon(store.write, Store.trim_journal)
            await logged("readonly database; retry in 2 s")
    assert "sesame" not in log.getvalue()
