"""A private PulseAudio server with null sinks, and a recording of what one of them is given."""

import subprocess
import time
from contextlib import contextmanager

import numpy as np

from tests.support import PATIENCE, program

RATE = 48_000


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def isolate(folder, patch):
    """Keep this process and its children from the machine's own sound devices."""
    (folder / "alsa.conf").write_text("")
    (folder / "client.conf").write_text("autospawn = no\n")
    patch.setenv("ALSA_CONFIG_PATH", str(folder / "alsa.conf"))
    patch.setenv("PULSE_CLIENTCONFIG", str(folder / "client.conf"))
    patch.setenv("PULSE_SERVER", f"unix:{folder}/socket")
    for name in ("HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "PULSE_RUNTIME_PATH", "PULSE_STATE_PATH"):
        patch.setenv(name, str(folder))
    patch.setenv("DBUS_SESSION_BUS_ADDRESS", f"unix:path={folder}/no-bus")


@contextmanager
def server(folder, sinks=("Speakers", "Headphones")):
    """Call `isolate` first. With no sinks, it has the placeholder that a machine with no card has."""
    null_sink = f"module-null-sink format=float32le rate={RATE} norewinds=1"
    modules = [f"{null_sink} sink_name={name} sink_properties=device.description={name}" for name in sinks]
    modules = modules or ["module-always-sink"]
    modules.append(f"module-native-protocol-unix auth-anonymous=1 socket={folder}/socket")
    flags = ["-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
    flags += ["--realtime=no", "--high-priority=no", *(f"--load={module}" for module in modules)]
    with running([program("pulseaudio"), *flags], stderr=subprocess.DEVNULL) as process:
        wait_until((folder / "socket").exists)
        yield process


@contextmanager
def recording(path, sink="Speakers"):
    """Yields a function that returns the samples up to now."""
    flags = [f"--device={sink}.monitor", "--format=float32le", f"--rate={RATE}", "--latency-msec=50"]

    def samples():
        size = path.stat().st_size
        wait_until(lambda: path.stat().st_size > size + 8 * RATE // 4)
        data = path.read_bytes()
        return np.frombuffer(data[: len(data) // 8 * 8], "<f4").reshape(-1, 2)

    with path.open("wb") as file, running([program("parec"), *flags], stdout=file):
        wait_until(lambda: path.stat().st_size)
        yield samples
