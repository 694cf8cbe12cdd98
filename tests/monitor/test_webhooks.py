"""Webhooks, against a receiver that checks them as Standard Webhooks says."""

from functools import partial
from types import SimpleNamespace

import anyio
import pytest

from streamtag.monitor.history.async_store import open_store
from streamtag.monitor.history.store import Store
from streamtag.monitor.history.webhook_cursors import open_cursors
from streamtag.monitor.webhooks import dispatcher
from streamtag.testing import Station
from tests.monitor.history import track
from tests.monitor.processes import eventually
from tests.monitor.receiver import KEY, SECRET, receiving
from tests.server import hold, station


@pytest.fixture
def receiver():
    with receiving() as server:
        yield server


def test_what_was_refused_is_delivered_after_a_kill(start_monitor, receiver, serve):
    receiver.status = 500
    server = serve({"/live": [station("One", "Two"), (station("Two"), hold)]})
    arguments = {"A": server.url()}, "--webhook", receiver.url, "--webhook-secret", SECRET
    monitor = start_monitor(*arguments)
    monitor.wait_for("webhook .* will be retried: .*500")
    eventually(lambda: [outage for outage in monitor.outages() if outage["end"]])
    assert "streamtag_webhook_backlog 0" not in monitor.get("/metrics").text
    monitor.kill()

    monitor = start_monitor(*arguments)
    receiver.status = 204
    eventually(lambda: "streamtag_webhook_backlog 0" in monitor.get("/metrics").text)
    told = [(body["type"], body.get("title"), body["end"] is None) for body in receiver.accepted.values()]
    assert told == [
        ("play", "One", True),
        ("play", "Two", True),
        ("outage", None, True),
        ("outage", None, False),
    ]
    assert list(receiver.refused.items()) == list(receiver.accepted.items())[:1]

    assert monitor.stop() == 0
    receiver.accepted.clear()
    monitor = start_monitor(*arguments)
    eventually(lambda: "streamtag_webhook_backlog 0" in monitor.get("/metrics").text)
    assert receiver.accepted == {}


def test_an_event_that_is_always_refused_is_set_aside_and_not_lost(start_monitor, receiver, serve):
    def has_set_aside(count):
        metrics = monitor.get("/metrics").text.splitlines()
        return {"streamtag_webhook_backlog 0.0", f"streamtag_webhook_refused {count}.0"} <= set(metrics)

    def titles():
        return [body["title"] for body in receiver.accepted.values()]

    script = [(station("One", "Unwanted", "Unwanted too", "Two"), hold), (station("Two"), hold)]
    arguments = {"A": serve({"/live": script}).url()}, "--webhook", receiver.url, "--webhook-secret", SECRET
    monitor = start_monitor(*arguments)
    name = monitor.wait_for(r"refuses the play event (\S+): .*422.*set aside")[1]
    eventually(lambda: titles() == ["One", "Two"] and has_set_aside(2))
    assert receiver.refused[name]["title"] == "Unwanted"
    monitor.kill()

    receiver.unwanted = b"Unwanted too"
    monitor = start_monitor(*arguments)
    eventually(lambda: has_set_aside(1))
    receiver.refusal = 204
    monitor.wait_for("has accepted the events that were set aside")
    eventually(lambda: has_set_aside(0))
    assert titles() == ["One", "Two", "Unwanted", "Unwanted too"]
    assert name in receiver.accepted


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("status", "is_set_aside"),
    [(400, True), (404, True), (500, True), (429, False), (503, False), (302, False)],
)
async def test_only_a_refusal_lets_later_events_pass(tmp_path, receiver, monkeypatch, status, is_set_aside):
    def delay(failures, _):
        if failures == 20:
            receiver.refusal = 204
        return 0

    monkeypatch.setattr(dispatcher, "_BACKOFF", SimpleNamespace(_delay=delay))
    receiver.refusal, webhook = status, dispatcher.Webhook(receiver.url, SECRET)
    async with open_store(str(tmp_path / "history.db"), print) as store, anyio.create_task_group() as tasks:
        store.webhooks = await store.change(partial(open_cursors, keys=[webhook.key]))
        await store.write(partial(Store.record, observations=[track(0, "Unwanted"), track(1, "Next")]))
        tasks.start_soon(webhook.deliver, store)
        await anyio.to_thread.run_sync(eventually, lambda: store.webhooks[webhook.key].delivered == 2)
        tasks.cancel_scope.cancel()
    titles = [body["title"] for body in receiver.accepted.values()]
    assert titles == (["Next"] if is_set_aside else ["Unwanted", "Next"])
    assert store.webhooks[webhook.key].refused == is_set_aside


def test_a_receiver_that_hangs_holds_up_nothing(start_monitor, receiver, serve):
    songs, hung = [f"Song {number}" for number in range(2000)], serve({"/hook": hold})
    with Station(songs, speed=8, track_seconds=0.25) as radio:
        hooks = "--webhook", hung.url("/hook"), "--webhook", receiver.url, "--webhook-secret", KEY.decode()
        monitor = start_monitor({"A": radio.url}, *hooks)
        eventually(lambda: hung.requests and len(receiver.accepted) >= 30)
        assert monitor.stop() == 0
    assert [body["title"] for body in receiver.accepted.values()][:30] == songs[:30]
