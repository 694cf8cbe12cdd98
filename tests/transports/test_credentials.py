"""Credentials reach the origin that they are for, and nothing else."""

import traceback
from base64 import b64encode
from pathlib import Path

import pytest

import streamtag as st
from tests.server import redirect, refusing_port, reply, station
from tests.sources.running import failure, listen, listen_until
from tests.support import titles

pytestmark = pytest.mark.anyio
SECRET = "s3cret"
LOGIN = f"me:{SECRET}"
BASIC = "Basic " + b64encode(LOGIN.encode()).decode()


def assert_secret_kept(events, error=None):
    shown = repr([events, [event.to_json() for event in events], error])
    if error:
        shown += "".join(traceback.format_exception(error))
    assert SECRET not in shown
    assert BASIC.split()[1] not in shown


@pytest.mark.parametrize(
    ("userinfo", "auth", "sent"),
    [
        ("me:p%40ss%2F%C3%A9", None, "me:p@ss/é"),
        ("me:p@ss:é", None, "me:p@ss:é"),
        ("token", None, "token:"),
        ("", ("me", "p%40é"), "me:p%40é"),
        ("old:old", ("me", "new"), "me:new"),
    ],
)
async def test_basic_authentication(serve, userinfo, auth, sent):
    server = serve({"/live": station()})
    events = await listen(server.url(userinfo=userinfo), auth=auth)
    assert server.requests[0].headers["authorization"] == "Basic " + b64encode(sent.encode()).decode()
    assert events[0].source == events[0].url == server.url()


@pytest.mark.parametrize("lead_to", [redirect, reply], ids=["redirect", "playlist"])
@pytest.mark.parametrize(
    ("userinfo", "options", "header"),
    [
        (LOGIN, {}, "authorization"),
        ("", {"auth": ("me", SECRET)}, "authorization"),
        ("", {"headers": {"Cookie": SECRET}}, "cookie"),
        ("", {"headers": {"X-Api-Key": SECRET}}, "x-api-key"),
    ],
)
async def test_credentials_stay_within_their_origin(serve, lead_to, userinfo, options, header):
    other = serve({"/first": lead_to("/live"), "/live": station("One")})
    home = serve({"/second": lead_to(other.url("/first"))})
    home.routes["/live"] = lead_to(home.url("/second"))
    events = await listen(home.url(userinfo=userinfo), **options)
    assert titles(events) == ["One"]
    assert [header in request.headers for request in home.requests] == [True, True]
    assert [header in request.headers for request in other.requests] == [False, False]
    assert_secret_kept(events)


async def test_no_event_shows_a_secret(serve):
    server = serve()
    target = f"/live?token={SECRET}"
    url = server.url(target, LOGIN)
    echoes = {"icy_url": url, "content_location": target, "link": f"<{url}>; rel=self", "set_cookie": SECRET}
    server.routes["/list"] = reply(f"{server.url(f'/gone?key={SECRET}', LOGIN)}\n{url}")
    server.routes[target] = [station("One", **echoes), reply(status="401 Unauthorized"), station("Two")]
    events = await listen_until("Two", server.url("/list", LOGIN))
    assert {st.Connected, st.Disconnected, st.Problem} <= set(map(type, events))
    assert_secret_kept(events)


@pytest.mark.parametrize(
    "address",
    [
        "http://{login}@{server}/missing?password={secret}",
        "http://{login}@127.0.0.1:{refusing}/",
        "http://{login}@{server}/list",
        "http://{login}@{server}/moved",
        "http://{login}/x@{server}/",
        "http://{login}[@{server}/",
        "http://{login}@{server}x/",
        "ftp://{login}@{server}/",
        "http:/{login}@{server}/",
        "{login}@{server}/",
    ],
)
async def test_no_error_shows_a_secret(serve, address):
    server = serve()
    server.routes["/list"] = reply(server.url("/missing", LOGIN))
    server.routes["/moved"] = redirect(f"mms://{LOGIN}@{server.endpoint}/")
    with refusing_port() as port:
        address = address.format(login=LOGIN, secret=SECRET, server=server.endpoint, refusing=port)
        assert_secret_kept(*await failure(address))
        assert_secret_kept(*await failure(Path(address)))


@pytest.mark.parametrize("headers", [{"X-Key": f"{SECRET}\r\nX: y"}, {"X Key": SECRET}, {"Clé": SECRET}])
def test_a_header_that_cannot_be_sent_is_refused_at_once(headers):
    with pytest.raises(ValueError, match="cannot be sent") as caught:
        st.source("http://127.0.0.1/", headers=headers)
    assert_secret_kept([], caught.value)
