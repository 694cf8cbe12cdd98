"""The address guard, on a pretended network: no name is looked up, and only the test's server is dialled."""

from ipaddress import ip_address

import anyio
import pytest

import streamtag as st
from streamtag.transports.http.guard import is_public
from tests.server import fake_names, redirect, reply
from tests.support import collect, fixture, packets

PUBLIC, PRIVATE = "11.0.0.1", "10.0.0.1"
NAMES = {
    "public.test": [PUBLIC],
    "private.test": [PRIVATE],
    "loopback.test": ["::1", "127.0.0.1"],
    "link.test": ["169.254.1.1"],
    "mixed.test": [PRIVATE, PUBLIC],
}
LEADS = {
    "redirect": redirect,
    "m3u": lambda url: reply(f"#EXTM3U\n#EXTINF:-1,A\n{url}\n"),
    "pls": lambda url: reply(f"[playlist]\nFile1={url}\n"),
    "segment": lambda url: reply(f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{url}\n#EXT-X-ENDLIST\n"),
    "variant": lambda url: reply(f"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{url}.m3u8\n"),
}


class Disguise:
    def __init__(self, real, **attributes):
        vars(self).update(attributes, _real=real)

    def __getattr__(self, name):
        return getattr(self._real, name)


class Network:
    """Every address leads to one server, which seems to be at that address."""

    def __init__(self, server):
        self.routes, self.names, self.dialled = server.routes, dict(NAMES), []
        self._port, self._connect = server.port, anyio.connect_tcp

    def addresses(self, host):
        found = self.names.get(host, [host])
        return [found.pop(0)] if host == "rebinding.test" else found

    async def connect_tcp(self, host, port):
        address = self.addresses(host)[0]
        self.dialled.append(str(ip_address(address)))
        stream = await self._connect("127.0.0.1", self._port)
        kind = anyio.abc.SocketAttribute.raw_socket
        raw = Disguise(stream.extra(kind), getpeername=lambda: (address, port))
        return Disguise(
            stream, extra_attributes={**stream.extra_attributes, kind: lambda: raw}, extra=lambda _: raw
        )


@pytest.fixture
def network(serve, monkeypatch):
    network = Network(serve({"/a": reply(fixture("cbr.mp3")), "/a.m3u8": LEADS["segment"]("/a")}))
    fake_names(monkeypatch, network.addresses)
    monkeypatch.setattr(anyio, "connect_tcp", network.connect_tcp)
    return network


def play(host, **options):
    return collect(st.source(f"http://{host}/start", **options))


@pytest.mark.anyio
@pytest.mark.parametrize("lead", LEADS)
@pytest.mark.parametrize("host", ["private.test", "loopback.test", "link.test", f"[::ffff:{PRIVATE}]"])
async def test_a_public_server_cannot_lead_inside(network, lead, host):
    network.routes["/start"] = LEADS[lead](f"http://{host}/a")
    with pytest.raises(st.StreamtagError, match=r"private address.*--allow-private"):
        await play("public.test")
    assert set(network.dialled) == {PUBLIC}


@pytest.mark.anyio
@pytest.mark.parametrize("lead", LEADS)
@pytest.mark.parametrize(
    ("start", "host", "allow_private", "last"),
    [
        ("public.test", "private.test", True, PRIVATE),
        ("private.test", "link.test", False, "169.254.1.1"),
        ("public.test", "mixed.test", False, PUBLIC),
    ],
)
async def test_what_is_allowed(network, lead, start, host, allow_private, last):
    network.routes["/start"] = LEADS[lead](f"http://{host}/a")
    assert packets(await play(start, allow_private=allow_private))
    assert network.dialled[-1] == last


@pytest.mark.anyio
@pytest.mark.parametrize("host", ["public.test", "rebinding.test"])
async def test_a_download_is_not_resumed_at_a_private_address(network, host):
    network.names["rebinding.test"] = [PUBLIC, *[PRIVATE] * 9]
    network.routes["/start"] = [
        reply(fixture("cbr.mp3"), etag='"a"')[:-100],
        redirect("http://private.test/a"),
    ]
    with pytest.raises(st.TransportError, match=r"cannot be resumed.*private address"):
        await play(host, reconnect=False)
    assert set(network.dialled) == {PUBLIC}


@pytest.mark.anyio
@pytest.mark.parametrize("lead", ["redirect", "m3u"])
async def test_a_name_cannot_turn_private(network, lead):
    network.names["rebinding.test"] = [PUBLIC, *[PRIVATE] * 9]
    network.routes["/start"] = LEADS[lead]("/a")
    with pytest.raises(st.StreamtagError, match="private address"):
        await play("rebinding.test")
    assert network.dialled == [PUBLIC]


@pytest.mark.anyio
async def test_the_address_that_was_checked_is_dialled(network):
    network.names["rebinding.test"] = [PUBLIC, PRIVATE]
    network.routes["/start"] = redirect("http://rebinding.test/a")
    assert packets(await play("public.test"))
    assert network.dialled == [PUBLIC, PUBLIC]


@pytest.mark.anyio
async def test_a_public_server_on_the_way_cannot_lead_back(network):
    network.routes |= {"/start": redirect("http://public.test/b"), "/b": redirect("http://private.test/a")}
    with pytest.raises(st.TransportError, match="private address"):
        await play("private.test")
    assert network.dialled == [PRIVATE, PUBLIC]


@pytest.mark.anyio
async def test_probe_is_guarded_too(network):
    network.routes["/start"] = redirect("http://private.test/a")
    with pytest.raises(st.TransportError, match="private address"):
        await st.probe("http://public.test/start")
    assert set(network.dialled) == {PUBLIC}


def test_kinds_of_address():
    public = ["11.0.0.1", "2600::1", "::ffff:11.0.0.1", "64:ff9b::11.0.0.1", "2002:b00:1::"]
    private = [
        *("0.0.0.0", "127.9.9.9", "172.16.0.1", "192.168.0.1", "100.64.0.1", "224.0.0.1", "255.255.255.255"),
        *("::", "fd00::1", "fe80::1%eth0", "fec0::1", "ff0e::1", "::10.0.0.1", "64:ff9b::10.0.0.1"),
        *("64:ff9b:1::1", "2002:a00:1::", "2001::1"),
    ]
    assert list(filter(is_public, public + private)) == public


@pytest.mark.anyio
async def test_a_public_playlist_cannot_name_a_private_key(network):
    key = '#EXT-X-KEY:METHOD=AES-128,URI="http://private.test/key"'
    network.routes["/start"] = reply(f"#EXTM3U\n{key}\n#EXTINF:2,\n/a\n#EXT-X-ENDLIST\n")
    with pytest.raises(st.StreamtagError, match=r"its key fails.*private address"):
        await play("public.test")
    assert set(network.dialled) == {PUBLIC}
