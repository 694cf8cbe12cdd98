"""The proxy variables, against a real tinyproxy."""

import pytest

from streamtag.transports.http.proxy import proxy_for
from streamtag.transports.http.url import Url
from tests.ports import free_port
from tests.server import redirect, refusing_port, start_daemon, station
from tests.sources.running import failure, listen
from tests.support import program, titles

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
def proxy(tmp_path_factory):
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
    with refusing_port() as port:
        url = f"http://127.0.0.1:{port}/live"
        monkeypatch.setenv("http_proxy", serve({url: station("One")}, tls=authority.context()).url(""))
        assert titles(await listen(url, ca_file=authority.file)) == ["One"]


@pytest.mark.parametrize(
    ("scheme", "message"), [("http", "connect to the proxy"), ("socks5", "proxy.*socks5")]
)
async def test_an_unusable_proxy_is_named_and_not_gone_round(serve, monkeypatch, scheme, message):
    server = serve({"/live": station("One")})
    with refusing_port() as port:
        monkeypatch.setenv("http_proxy", f"{scheme}://me:s3cret@127.0.0.1:{port}")
        _, error = await failure(server.url(), match=message)
        assert "s3cret" not in str(error)
        assert server.requests == []
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert titles(await listen(server.url())) == ["One"]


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
        ("127.0.0.0/8", "http://127.0.0.2", True),
        ("localhost,::1", "http://[::1]:8000", True),
        ("[::1]", "http://[::1]:8000", True),
        ("", "http://127.0.0.1", False),
        ("", "https://127.0.0.1", True),
    ],
)
def test_no_proxy(monkeypatch, no_proxy, url, direct):
    monkeypatch.setenv("http_proxy", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for(Url.parse(url)) is None) == direct
