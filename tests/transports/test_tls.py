import socket
import ssl
import threading

import pytest
import trustme

import streamtag as st
from tests.server import Authority, fake_names, redirect, reply, station
from tests.sources.running import MP3, failure, listen
from tests.support import packets, parse, titles

pytestmark = pytest.mark.anyio


async def test_a_redirect_to_a_trusted_server(serve, authority):
    secure = serve({"/live": station("One")}, tls=authority.context())
    events = await listen(serve({"/live": redirect(secure.url())}).url(), ca_file=authority.file)
    assert (events[0].url, titles(events)) == (secure.url(), ["One"])


async def test_a_host_name_may_end_with_a_dot(serve, authority, monkeypatch):
    server = serve({"/live": station("One")}, tls=authority.context("radio.test"))
    fake_names(monkeypatch, lambda name: ["127.0.0.1"])
    monkeypatch.setenv("no_proxy", "*")
    assert titles(await listen(f"https://radio.test.:{server.port}/live", ca_file=authority.file)) == ["One"]


async def test_the_environment_can_name_the_authority(serve, authority, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    server = serve({"/live": reply(MP3 * 8)}, tls=authority.context())
    assert packets(await listen(server.url())) == packets(parse(MP3 * 8))


@pytest.mark.parametrize(
    ("name", "trusted", "message"),
    [
        ("127.0.0.1", None, "certificate is not trusted"),
        ("127.0.0.1", "ca.pem", "certificate is not trusted"),
        ("other.test", "own", "certificate is not trusted.*mismatch"),
        ("127.0.0.1", "missing.pem", "CA file.*no such file"),
        ("127.0.0.1", "junk.pem", "CA file.*no certificate"),
    ],
)
async def test_no_request_goes_to_an_unverified_server(serve, authority, tmp_path, name, trusted, message):
    Authority(tmp_path)
    (tmp_path / "junk.pem").write_text("junk")
    server = serve({"/live": station()}, tls=authority.context(name))
    ca_file = authority.file if trusted == "own" else trusted and tmp_path / trusted
    await failure(server.url(), match=message, ca_file=ca_file)
    assert server.requests == []


async def test_a_server_that_does_not_speak_tls(authority):
    def answer():
        with listener.accept()[0] as connection:
            connection.recv(4096)
            connection.sendall(reply(status="400 Bad Request"))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        url = f"https://127.0.0.1:{listener.getsockname()[1]}/"
        await failure(url, match="TLS with 127.0.0.1 failed", ca_file=authority.file)


async def test_insecure_accepts_a_bad_certificate_for_its_own_source_only(serve, authority):
    server = serve({"/live": station("One"), "/a.mp3": reply(MP3)}, tls=authority.context("other.test"))
    assert titles(await listen(server.url(), insecure=True)) == ["One"]
    await failure(server.url(), match="not trusted.*--insecure")
    assert (await st.probe(server.url("/a.mp3"), insecure=True)).codec == "mp3"
    with pytest.raises(st.TransportError, match="not trusted"):
        await st.probe(server.url("/a.mp3"))
    with pytest.raises(TypeError, match="insecure"):
        st.source(server.url(), insecure="no")


async def test_insecure_does_not_cover_the_proxy(serve, authority, monkeypatch):
    proxy = serve({"http://radio.test/live": station("One")}, tls=authority.context())
    fake_names(monkeypatch, lambda name: ["127.0.0.1"])
    monkeypatch.setenv("http_proxy", proxy.url(""))
    _, error = await failure("http://radio.test/live", match="not trusted", insecure=True)
    assert "--insecure" not in str(error)


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [
        ("AES256-GCM-SHA384", "AES256-GCM-SHA384"),
        ("AES128-SHA", "AES128-SHA"),
        ("AES256-GCM-SHA384:ECDHE-RSA-AES128-SHA", "ECDHE-RSA-AES128-SHA"),
        ("AES128-SHA:ECDHE-RSA-AES128-SHA:ECDHE-RSA-AES128-GCM-SHA256", "ECDHE-RSA-AES128-GCM-SHA256"),
    ],
)
async def test_rsa_key_exchange_is_the_last_choice(serve, authority, offered, chosen):
    context, used = authority.context(key_type=trustme.KeyType.RSA), []
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.options &= ~ssl.OP_CIPHER_SERVER_PREFERENCE
    context.set_ciphers(offered)
    server = serve({"/live": (lambda tls: used.append(tls.cipher()[0]), station("One"))}, tls=context)
    assert titles(await listen(server.url(), ca_file=authority.file)) == ["One"]
    assert used == [chosen]
