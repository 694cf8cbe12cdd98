"""The HTTP routes: the page, the JSON API, the event stream, the metrics and the health check."""

import json
import re
import sqlite3
from collections.abc import AsyncIterator, Callable, Iterator
from datetime import UTC
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import anyio
import anyio.to_thread
from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from streamtag.errors import StreamtagError
from streamtag.events import jsonable
from streamtag.monitor.history import queries
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.models import Outage, Play
from streamtag.monitor.web.metrics import MetricsSnapshot

_PAGE = Path(__file__).with_name("page")
_PAGE_SIZE, _MAX_PAGE_SIZE = 100, 1000
_MAX_STATIONS = 500
_SECONDS_BETWEEN_PINGS = 15.0
_NUMBER = re.compile("[0-9]{1,18}")
_RELOAD = json.dumps({"type": "reload"})


def make_app(store: AsyncStore) -> Starlette:
    async def stations(_: Request) -> Response:
        states, workers, last_id = list(store.stations.values()), store.workers, store.last_id

        def render() -> Response:
            listed = [state.to_json() for state in states]
            return _json({"stations": listed, "workers": jsonable(workers), "last_event_id": last_id})

        # Thousands of stations would hold up the event loop.
        return await anyio.to_thread.run_sync(render, limiter=one_at_a_time)

    async def plays(request: Request) -> Response:
        return await _page(store, request, "plays", queries.plays)

    async def outages(request: Request) -> Response:
        return await _page(store, request, "outages", queries.outages)

    async def events(request: Request) -> Response:
        after = _number(
            "Last-Event-ID", request.headers.get("last-event-id") or request.query_params.get("last_event_id")
        )
        stream = _events(store, store.last_id if after is None else after)
        return StreamingResponse(stream, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    async def metrics(_: Request) -> Response:
        text = await anyio.to_thread.run_sync(generate_latest, MetricsSnapshot(store), limiter=one_at_a_time)
        return Response(text, media_type="text/plain; version=0.0.4")

    async def health(_: Request) -> Response:
        error = store.error or store.is_nats_failing()
        return _json({"status": "failing" if error else "ok"}, 503 if error else 200)

    async def page(_: Request) -> Response:
        return FileResponse(_PAGE / "index.html")

    async def refuse(_: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return _json({"error": error.detail}, error.status_code)
        return _json({"error": str(error)}, 503)

    one_at_a_time = anyio.CapacityLimiter(1)
    handlers = {
        "/": page,
        "/api/stations": stations,
        "/api/plays": plays,
        "/api/outages": outages,
        "/api/events": events,
        "/metrics": metrics,
        "/healthz": health,
    }
    routes = [
        *(Route(path, handler) for path, handler in handlers.items()),
        Mount("/page", StaticFiles(directory=_PAGE)),
    ]
    return Starlette(routes=routes, exception_handlers={HTTPException: refuse, StreamtagError: refuse})


async def _page(
    store: AsyncStore, request: Request, name: str, query: Callable[..., Iterator[Play] | Iterator[Outage]]
) -> Response:
    given = request.query_params
    limit = _number("limit", given.get("limit"))
    size = _PAGE_SIZE if limit is None else max(1, min(limit, _MAX_PAGE_SIZE))
    try:
        since, until = (
            queries.parse_time(given[key], UTC) if given.get(key) else None for key in ("since", "until")
        )
    except ValueError as error:
        raise HTTPException(400, str(error)) from None
    names = list(filter(None, given.getlist("station")))
    if len(names) > _MAX_STATIONS:
        raise HTTPException(400, f"station can be given {_MAX_STATIONS} times at most")
    selection = queries.Selection(
        names, since, until, given.get("search", ""), _number("before", given.get("before")), size + 1
    )

    def read(connection: sqlite3.Connection) -> list[Any]:
        return [jsonable(row) for row in query(connection, selection, newest_first=True)]

    rows = await store.read(read)
    kept = [item for item in given.multi_items() if item[0] not in ("before", "token")]
    following = (
        f"/api/{name}?{urlencode([*kept, ('before', rows[size - 1]['id'])])}" if len(rows) > size else None
    )
    return _json({name: rows[:size], "next": following})


async def _events(store: AsyncStore, after: int) -> AsyncIterator[str]:
    yield "retry: 1000\n\n"
    if after > store.last_id:  # an id of another database
        after = store.last_id
        yield _message(after, "reload", _RELOAD)
    while True:
        due = []
        with anyio.move_on_after(_SECONDS_BETWEEN_PINGS):
            due = await store.journal(after)
        if due:
            missed = _message(due[0].id - 1, "reload", _RELOAD) if due[0].id > after + 1 else ""
            after = due[-1].id
            yield missed + "".join(_message(*entry) for entry in due)
        else:
            yield ": ping\n\n"


def _message(number: int, kind: str, data: str) -> str:
    return f"id: {number}\nevent: {kind}\ndata: {data}\n\n"


def _number(name: str, text: str | None) -> int | None:
    if text and not _NUMBER.fullmatch(text):
        raise HTTPException(400, f"{name} must be a whole number")
    return int(text) if text else None


def _json(content: object, status: int = 200) -> Response:
    return Response(json.dumps(content), status, media_type="application/json")
