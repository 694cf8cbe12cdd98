"""Loopback stations in a process of their own, so that their cost is not the client's.

with sending(Settings(stations=5000, bitrate=32, title_seconds=60)) as sender:
    ...  # listen to sender.urls; sender.schedule says what plays when
    sent = sender.log().titles
"""

import asyncio
import multiprocessing
import resource
import signal
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from programme import Schedule
from transmitter import Log, Settings, Transmitter

_SPARE_FILES = 256


@dataclass(frozen=True, slots=True)
class Sender:
    urls: list[str]
    schedule: Schedule
    ca_file: str | None
    """The certificate to trust, with TLS."""
    _pipe: Connection

    def log(self) -> Log:
        """What has been sent so far."""
        self._pipe.send(None)
        log: Log = self._pipe.recv()
        return log


@contextmanager
def sending(settings: Settings) -> Iterator[Sender]:
    """Also raises the limit on open files, for this process and those that it starts."""
    allow_files(settings.stations + _SPARE_FILES)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with ours, tempfile.TemporaryDirectory() as folder:
        ca_file = str(Path(folder, "ca.pem")) if settings.tls else None
        process = context.Process(target=_run, args=(settings, ca_file, theirs), daemon=True)
        with theirs:
            process.start()
        try:
            port, schedule = ours.recv()
            origin = f"{'https' if settings.tls else 'http'}://127.0.0.1:{port}"
            yield Sender([f"{origin}/{n}" for n in range(settings.stations)], schedule, ca_file, ours)
        finally:
            process.kill()
            process.join()


def allow_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < count:
        raise SystemExit(f"{count} open files are needed, but the hard limit is {hard}")
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


def _run(settings: Settings, ca_file: str | None, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    asyncio.run(_serve(settings, _tls_context(ca_file) if ca_file else None, pipe))


async def _serve(settings: Settings, tls: ssl.SSLContext | None, pipe: Connection) -> None:
    transmitter = Transmitter(settings)
    server = await transmitter.listen(tls)
    pacing = asyncio.create_task(transmitter.pace())

    def answer() -> None:
        try:
            pipe.recv()
            pipe.send(transmitter.log)
        except (EOFError, OSError):  # the parent has died
            pacing.cancel()

    asyncio.get_running_loop().add_reader(pipe, answer)
    pipe.send((server.sockets[0].getsockname()[1], transmitter.schedule))
    await asyncio.wait([pacing])


def _tls_context(ca_file: str) -> ssl.SSLContext:
    import trustme

    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca_file)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return context
