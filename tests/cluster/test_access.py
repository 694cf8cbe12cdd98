import base64
import hashlib
import json
import os
import socket

import nkeys
import pytest
import trustme

from tests.monitor.processes import eventually
from tests.nats_server import Cable
from tests.ports import free_port
from tests.support import streamtag

USER, ACCOUNT, OPERATOR = nkeys.PREFIX_BYTE_USER, nkeys.PREFIX_BYTE_ACCOUNT, nkeys.PREFIX_BYTE_OPERATOR


def work(url, *arguments, **environment):
    result = streamtag("worker", "--nats", url, "--duration", 3, *arguments, env=os.environ | environment)
    assert b"sesame" not in result.stderr
    return result.returncode, result.stderr.decode()


def admitted(site, *arguments, url=None):
    return site.worker("one", 1, *arguments, url=url).stop() == 0


def serve_tls(site, verify=False):
    authority, ca, pair = trustme.CA(), site.folder / "ca.pem", site.folder / "pair.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pair)
    site.nats(f'tls {{ cert_file: "{pair}", key_file: "{pair}", ca_file: "{ca}", verify: {verify} }}')
    return ca, pair


def key_pair(kind, name):
    return nkeys.from_seed(nkeys.encode_seed(hashlib.sha256(name).digest(), kind))


def jwt(issuer, subject, **claims):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {
        "iss": issuer.public_key.decode(),
        "sub": subject.public_key.decode(),
        "nats": claims | {"version": 2},
    }
    signed = b".".join(
        encode(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
    )
    return (signed + b"." + encode(issuer.sign(signed))).decode()


@pytest.mark.parametrize("command", ["worker", "monitor"])
def test_a_missing_server_or_jetstream_is_named(site, command):
    (site.folder / "list").write_text("http://127.0.0.1:9/")
    arguments = {"worker": [], "monitor": ["list", "--listen", "127.0.0.1:0"]}[command]
    site.nats(jetstream=False)
    port = free_port()
    for url, message in [
        (
            f"nats://u:sesame@127.0.0.1:{port}",
            f"cannot connect to NATS at nats://127.0.0.1:{port}: Connection refused",
        ),
        (
            site.url,
            f"NATS at {site.url} has no JetStream: start nats-server with -js, and enable it for the account",
        ),
    ]:
        result = streamtag(command, *arguments, "--nats", url, cwd=site.folder)
        assert (result.returncode, result.stderr.decode()) == (1, f"streamtag: {message}\n")


@pytest.mark.slow
def test_a_server_that_says_nothing():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        result = streamtag("worker", "--nats", f"127.0.0.1:{mute.getsockname()[1]}")
    assert (result.returncode, result.stderr.endswith(b"no answer\n")) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "url", ["", "http://host", "nats://u:sesame/x@host", "nats://host:port", "a,,b", "nats://sesame,x@host"]
)
def test_bad_urls_are_wrong_usage(url):
    status, message = work(url)
    assert (status, "nats://HOST:PORT" in message) == (2, True)


def test_passwords(site):
    site.nats('authorization { user: dj, password: "open@sesame" }')
    assert admitted(site, url=site.url.replace("//", "//dj:open%40sesame@"))
    assert admitted(site, "--nats-user", "dj", "--nats-password", "open@sesame")
    assert admitted(site, "--nats-user", "other", url=site.url.replace("//", "//dj:open%40sesame@"))
    status, message = work(site.url, NATS_USER="dj", NATS_PASSWORD="sesame")
    assert (status, "Authorization Violation" in message) == (1, True)


def test_a_token_works_until_it_is_revoked(site):
    server = site.nats("authorization { token: sesame }")
    site.url = site.url.replace("//", "//sesame@")
    site.air("a")
    services = site.monitor(), site.worker("one")
    site.expect(services[0], ["First"])
    server.reconfigure("sesame", "another")
    for service in services:
        service.wait_for("(?i)authorization")
        assert "sesame" not in service.log


def test_a_tls_server_that_falls_silent_is_left_at_once(site):
    ca, _ = serve_tls(site)
    cable = site.enter(Cable(site.server))
    worker = site.worker("one", 1, "--nats-ca", ca, url=cable.url)
    cable.is_cut = True
    worker.wait_for("trying again")
    cable.is_cut = False
    sooner_than_tls_gives_up = 25
    eventually(lambda: "is back" in worker.log, sooner_than_tls_gives_up)


def test_missing_permissions_are_named(site):
    site.nats(
        'authorization { users: [{ user: dj, password: x, permissions: { publish: "$JS.API.INFO" } }] }'
    )
    result = streamtag("worker", "--nats", site.url.replace("//", "//dj:x@"))
    assert (result.returncode, b"permissions violation for publish" in result.stderr) == (1, True)


def test_nkeys(site):
    user, seed = key_pair(USER, b"dj"), site.folder / "dj.nk"
    site.nats(f"authorization {{ users: [{{ nkey: {user.public_key.decode()} }}] }}")
    seed.write_bytes(user.seed + b"\n")
    assert admitted(site, "--nats-creds", seed)
    seed.write_text("something else")
    status, message = work(site.url, NATS_CREDS=str(seed))
    assert (status, "neither a NATS credentials file" in message) == (1, True)


def test_credentials_files_as_windows_saves_them(site):
    operator, user = key_pair(OPERATOR, b"operator"), key_pair(USER, b"dj")
    radio, system = key_pair(ACCOUNT, b"radio"), key_pair(ACCOUNT, b"system")
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    storage = dict.fromkeys(("conn", "disk_storage", "streams", "consumer"), -1)
    accounts = {
        radio.public_key.decode(): jwt(operator, radio, type="account", limits=unlimited | storage),
        system.public_key.decode(): jwt(operator, system, type="account", limits=unlimited),
    }
    site.nats(
        f"operator: {jwt(operator, operator, type='operator')}\n"
        f"system_account: {system.public_key.decode()}\n"
        f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}"
    )
    creds = site.folder / "dj.creds"
    creds.write_text(
        f"-----BEGIN NATS USER JWT-----\n{jwt(radio, user, type='user', **unlimited)}\n"
        "------END NATS USER JWT------\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n",
        "utf-16",
        newline="\r\n",
    )
    assert admitted(site, "--nats-creds", creds)


def test_tls_both_ways(site):
    ca, pair = serve_tls(site, verify=True)
    assert admitted(site, "--nats-ca", ca, "--nats-cert", pair, "--nats-key", pair)
    status, message = work(site.url.replace("nats:", "tls:"))
    assert (status, "certificate is not trusted" in message) == (1, True)
    assert work(site.url, "--nats-ca", ca)[0] == 1


@pytest.mark.slow
def test_a_certificate_that_is_not_pem_is_named(tmp_path):
    (path := tmp_path / "notes.txt").write_text("not a certificate")
    status, message = work("127.0.0.1:9", "--nats-cert", path)
    assert (status, "they must be PEM" in message) == (1, True)


def test_tls_never_falls_back_to_plain_text(site):
    site.nats()
    status, message = work(site.url.replace("nats:", "tls:"))
    assert (status, "secure connection" in message) == (1, True)


def test_connections_are_logged_without_the_password(site):
    server = site.nats('authorization { user: deejay, password: "hunter2" }')
    worker = site.worker("one", 1, "-v", url=server.url.replace("//", "//deejay:hunter2@"))
    connected = f"INFO  connected to NATS at 127.0.0.1:{server.port}"
    assert connected in worker.log
    server.kill()
    worker.wait_for(r"INFO  NATS at \S+: Connection refused")
    server.start()
    eventually(lambda: worker.log.count(connected) == 2)
    assert "hunter2" not in worker.log
    assert "deejay" not in worker.log
