"""A sound device, through miniaudio. Its calls can block, so a thread of its own makes them all."""

import ctypes
import logging
import threading
from collections.abc import AsyncIterator, Callable, Generator
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio

from streamtag.errors import TransportError, importing_extra
from streamtag.transports.wakeup import threadsafe

_log = logging.getLogger(__name__)

SAMPLE_RATE = 48_000
_PERIOD_MS = 100  # long, because Python fills each period, and may have to wait for the GIL
_PERIODS = 3
LATENCY = _PERIODS * _PERIOD_MS / 1000
_SECONDS_TO_OPEN = 10.0
_SECONDS_TO_CLOSE = 1.0
_CHECK_INTERVAL = 0.25
_MOST_IDLE_CHECKS = 16  # counted, not timed, so that a suspended process does not blame the device
# NULL discards the sound, and JACK's library prints its failures and may start a server.
_UNUSED_BACKENDS = ("NULL", "CUSTOM", "JACK")
# What PulseAudio and PipeWire offer when there is no card, and ALSA always.
_PLACEHOLDERS = ("Dummy Output", "Discard all samples")
_NO_DEVICE = "there is no sound device"
_IGNORE = ctypes.CFUNCTYPE(None)(lambda: None)


@asynccontextmanager
async def open_sound_device(name: str | None, read: Callable[[int], bytes]) -> AsyncIterator["SoundDevice"]:
    """Play interleaved stereo float32. Another thread calls `read` with the number of frames it needs."""
    device = SoundDevice(name, read)
    try:
        await device.open()
        yield device
    finally:
        await device.aclose()


class SoundDevice:
    """The thread that opens a device, checks that it goes on asking for audio, and closes it."""

    def __init__(self, name: str | None, read: Callable[[int], bytes]) -> None:
        self._name, self._read = name, read
        self._error: Exception | None = None
        self._idle_checks = 0
        self._stop = threading.Event()
        self._opened, self._closed = anyio.Event(), anyio.Event()

    async def open(self) -> None:
        callbacks = threadsafe(self._opened.set), threadsafe(self._closed.set)
        threading.Thread(target=self._run, args=callbacks, name="streamtag-sound", daemon=True).start()
        with anyio.move_on_after(_SECONDS_TO_OPEN):
            await self._opened.wait()
        if not self._opened.is_set():
            raise TransportError(f"the sound device did not open in {_SECONDS_TO_OPEN:g} s")
        self.check()

    def check(self) -> None:
        """Raise if the device has failed."""
        if self._error:
            raise self._error

    async def aclose(self) -> None:
        self._stop.set()
        with anyio.move_on_after(_SECONDS_TO_CLOSE, shield=True):  # a dead device may never answer
            await self._closed.wait()

    def _run(self, on_opened: Callable[[], None], on_closed: Callable[[], None]) -> None:
        try:
            periods = self._periods()
            next(periods)
            with _start(self._name, periods) as device:
                on_opened()
                while not self._stop.wait(_CHECK_INTERVAL):
                    self._idle_checks += 1
                    # miniaudio does not notice every loss, such as that of PulseAudio's server.
                    if not device.running or self._idle_checks > _MOST_IDLE_CHECKS:
                        self._error = self._error or TransportError("the sound device has gone away")
                        break
        except Exception as error:
            self._error = error
        finally:
            on_opened()
            on_closed()

    def _periods(self) -> Generator[bytes, int, None]:
        frames = yield b""
        try:
            while True:
                self._idle_checks = 0
                frames = yield self._read(frames)
        except Exception as error:
            self._error = error


def _start(name: str | None, periods: Generator[bytes, int, None]) -> Any:
    with importing_extra("playing", "miniaudio", "play"):
        import miniaudio
    with suppress(OSError, AttributeError):  # ALSA would print a page of errors; this is for one thread
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_local(_IGNORE)
    backends = [backend for backend in miniaudio.Backend if backend.name not in _UNUSED_BACKENDS]
    try:
        devices = _list_devices(miniaudio, backends)
    except miniaudio.MiniaudioError as error:
        raise TransportError(_NO_DEVICE) from error
    if not devices:
        raise TransportError(_NO_DEVICE)
    names = [each for each, _ in devices]
    index = None if name is None else choose_device(name, names)
    described = "the default sound device" if index is None else f"the sound device {names[index]!r}"
    device = None
    try:
        device = miniaudio.PlaybackDevice(
            miniaudio.SampleFormat.FLOAT32,
            nchannels=2,
            sample_rate=SAMPLE_RATE,
            buffersize_msec=_PERIOD_MS,
            device_id=None if index is None else devices[index][1],
            callback_periods=_PERIODS,
            backends=backends,
            app_name="streamtag",
        )
        device.start(periods)
    except miniaudio.MiniaudioError as error:
        if device:
            device.close()
        # ALSA lists its plug-ins as devices even when there is no card.
        subject = f"{_NO_DEVICE}, or the default one" if index is None else described
        raise TransportError(f"{subject} cannot be opened; {_listed(names)}") from error
    _log.info("playing on %s, through %s", described, device.backend)
    return device


def _list_devices(miniaudio: Any, backends: list[Any]) -> list[tuple[str, Any]]:
    """The name and the id of each device that makes a sound."""

    class Devices(miniaudio.Devices):  # type: ignore[misc]
        def _get_info(self, *_: object) -> dict[str, Any]:
            return {}  # this would open each ALSA device, and one that is busy would fail the whole list

    found = Devices(backends).get_playbacks()
    return [(each["name"], each["id"]) for each in found if not each["name"].startswith(_PLACEHOLDERS)]


def choose_device(wanted: str, names: list[str]) -> int:
    """The index of the device with this name, or else of the only one whose name holds it, in any case."""
    if wanted in names:
        return names.index(wanted)
    matches = [index for index, name in enumerate(names) if wanted.casefold() in name.casefold()]
    if len(matches) != 1:
        count = "more than one" if matches else "no"
        raise TransportError(f"{count} sound device matches {wanted!r}; {_listed(names)}")
    return matches[0]


def _listed(names: list[str]) -> str:
    return f"the devices are {', '.join(map(repr, names))}"
