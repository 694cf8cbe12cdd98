"""The proxy variables, against a real tinyproxy."""

import pytest

from streamtag.transports.http.proxy import proxy_for
from streamtag.transports.http.url import Url
from tests.ports import free_port
from tests.server import fake_names, redirect, refusing_port, start_daemon, station
from tests.sources.running import failure, listen
from tests.support import program, titles

pytestmark = pytest.mark.anyio


@pytest.fixture
def proxy(tinyproxy, monkeypatch):
    """tinyproxy knows no made-up name, so it can reach a test's server only if loopback counts as remote."""
    monkeypatch.setattr("streamtag.transports.http.proxy.is_loopback", lambda host: False)
    return tinyproxy


@pytest.fixture(scope="module")
def tinyproxy(tmp_path_factory):
    port, config = free_port(), tmp_path_factory.mktemp("proxy") / "tinyproxy.conf"
    config.write_text(f"Port {port}\nListen 127.0.0.1\nBasicAuth me s3cret\nLogLevel Critical\n")
    with start_daemon([program("tinyproxy"), "-d", "-c", config], port) as process:
        yield f"127.0.0.1:{port}"
        process.kill()


@pytest.mark.parametrize(
    ("variable", "scheme", "secure"),
    [("http_proxy", "http://", False), ("HTTPS_PROXY", "http://", True), ("all_proxy", "", True)],
)
async def test_through_the_proxy(serve, authority, proxy, monkeypatch, variable, scheme, secure):
    routes = {"/start": redirect("/;?a=%2f"), "/;?a=%2f": station("One")}
    server = serve(routes, tls=authority.context() if secure else None)
    monkeypatch.setenv(variable, f"{scheme}me:s3cret@{proxy}")
    assert titles(await listen(server.url("/start", "a:b"), ca_file=authority.file)) == ["One"]
    for request in server.requests:
        assert request.headers["authorization"] == "Basic YTpi"
        assert "proxy-authorization" not in request.headers

    monkeypatch.setenv(variable, f"{scheme}me:wr0ng@{proxy}")
    _, error = await failure(server.url(), match="answered.* 40[17]")
    assert "wr0ng" not in str(error)


async def test_a_tunnel_is_verified_and_an_unreachable_host_is_an_error(serve, authority, proxy, monkeypatch):
    monkeypatch.setenv("https_proxy", f"http://me:s3cret@{proxy}")
    server = serve(tls=authority.context("other.test"))
    await failure(server.url(), match="not trusted", ca_file=authority.file)
    with refusing_port() as port:
        await failure(f"https://127.0.0.1:{port}/", match="the proxy answered 50")


async def test_a_proxy_that_itself_speaks_tls(serve, authority, monkeypatch):
    fake_names(monkeypatch, lambda name: ["127.0.0.1"])
    with refusing_port() as port:
        url = f"http://radio.test:{port}/live"
        monkeypatch.setenv("http_proxy", serve({url: station("One")}, tls=authority.context()).url(""))
        assert titles(await listen(url, ca_file=authority.file)) == ["One"]


@pytest.mark.parametrize(
    ("scheme", "message"), [("http", "connect to the proxy"), ("socks5", "proxy.*socks5")]
)
async def test_an_unusable_proxy_is_named_and_not_gone_round(serve, monkeypatch, scheme, message):
    server = serve({"/live": station("One")})
    fake_names(monkeypatch, lambda name: ["127.0.0.1"])
    url = f"http://radio.test:{server.port}/live"
    with refusing_port() as port:
        monkeypatch.setenv("http_proxy", f"{scheme}://me:s3cret@127.0.0.1:{port}")
        _, error = await failure(url, match=message)
        assert "s3cret" not in str(error)
        assert server.requests == []
        monkeypatch.setenv("no_proxy", "radio.test")
        assert titles(await listen(url)) == ["One"]


async def test_loopback_is_reached_directly(serve, monkeypatch):
    proxy, server = serve(), serve({"/live": station("One")})
    monkeypatch.setenv("all_proxy", proxy.url(""))
    assert (titles(await listen(server.url())), proxy.requests) == (["One"], [])


@pytest.mark.parametrize(
    ("no_proxy", "url", "direct"),
    [
        ("*", "http://radio.test", True),
        ("a.test, *", "http://radio.test", True),
        ("a.test, .Radio.test", "http://edge.radio.test", True),
        ("*.radio.test", "http://edge.radio.test", True),
        ("radio.test", "http://myradio.test", False),
        ("radio.test:8000", "http://radio.test:8000", True),
        ("radio.test:8000", "http://radio.test", False),
        ("192.0.2.0/24", "http://192.0.2.2", True),
        ("localhost,2001:db8::1", "http://[2001:db8::1]:8000", True),
        ("[2001:db8::1]", "http://[2001:db8::1]:8000", True),
        ("", "http://192.0.2.2", False),
        ("", "https://192.0.2.2", True),
        ("", "http://127.8.0.1", True),
        ("", "http://127.1", True),
        ("", "http://[::1]:8000", True),
        ("", "http://[::ffff:127.0.0.1]", True),
        ("", "http://LocalHost.:8000", True),
        ("", "http://radio.localhost", True),
        ("", "http://localhost.radio.test", False),
        ("", "http://127.0.0.1.radio.test", False),
    ],
)
def test_no_proxy(monkeypatch, no_proxy, url, direct):
    monkeypatch.setenv("http_proxy", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for(Url.parse(url)) is None) == direct
