"""Many stations: streamtag's CPU, memory and title latency against a bare aiohttp ICY loop."""

import argparse
import math
import statistics
import sys
from dataclasses import dataclass, replace

from clients import CLIENTS
from meter import measure
from programme import ARTISTS, BITRATES
from sender import sending
from transmitter import METAINT, Settings

MOST_CPU_RATIO = 0.5
MOST_MEMORY = 100_000
# Beyond this, writes bunch up and the load is no longer the one described.
_MOST_LAG = 0.5


@dataclass(frozen=True, slots=True)
class Result:
    cpu: float
    memory: float
    sent: int
    seen: int
    latencies: list[float]
    """From the write to the arrival, for titles of the steady state, in order of size."""
    faults: list[str]


def run_client(name: str, settings: Settings, seconds: float) -> Result:
    count = settings.stations
    with sending(replace(settings, stations=count + len(ARTISTS))) as sender:
        reading = measure(CLIENTS[name], sender.urls[:count], sender.urls[count:], sender.ca_file, seconds)
        log = sender.log()
    arrived = dict(reading.arrivals)
    due = [title for title in log.titles if title.station < count and title.time < reading.end]
    seen = [title for title in due if title.text in arrived]
    latencies = sorted(arrived[title.text] - title.time for title in seen if title.time >= reading.start)
    counts = {
        "titles missed": len(due) - len(seen),
        "titles repeated": len(reading.arrivals) - len(arrived),
        "titles that were never sent": len(arrived.keys() - {title.text for title in log.titles}),
        "reconnections": log.connections - len(sender.urls),
    }
    faults = [f"{name}: {number} {what}" for what, number in counts.items() if number]
    if (lag := log.worst_lag(reading.start, reading.end)) > _MOST_LAG:
        faults.append(f"{name}: the sender fell {lag:.1f} s behind; the machine is too busy")
    return Result(reading.cpu, reading.memory, len(due), len(seen), latencies, faults)


def show(name: str, result: Result) -> None:
    latencies = result.latencies or [math.nan]
    median, p99 = (1000 * latencies[int(share * len(latencies))] for share in (0.5, 0.99))
    print(
        f"{name:<9}  {result.cpu * 1e6:4.0f} µs CPU a station-second"
        f"  {result.memory / 1000:4.0f} KB a station  {result.seen}/{result.sent} titles"
        f"  latency {median:.1f} ms median, {p99:.1f} ms p99",
        flush=True,
    )


def parse_arguments() -> argparse.Namespace:
    usual = Settings()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--stations", type=int, default=usual.stations, help="how many")
    add("--bitrate", type=int, default=usual.bitrate, choices=BITRATES, metavar="KBITS", help="of each")
    add("--title-seconds", type=float, default=usual.title_seconds, help="how long a title lasts")
    add("--seconds", type=float, default=20.0, help="how long each client is measured")
    add("--runs", type=int, default=1, help="the clients take turns this often; the median is judged")
    add("--tls", action="store_true", help="serve HTTPS; CPU and memory are reported, not judged")
    add("--chunked", action="store_true", help="make each write a chunk; likewise not judged")
    arguments = parser.parse_args()
    if min(arguments.stations, arguments.title_seconds, arguments.seconds, arguments.runs) <= 0:
        parser.error("counts and times must be positive")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    settings = Settings(
        arguments.stations, arguments.bitrate, arguments.title_seconds, arguments.tls, arguments.chunked
    )
    print(
        f"{settings.stations} stations at {settings.bitrate} kbit/s, icy-metaint {METAINT}, "
        f"{'HTTPS' if settings.tls else 'HTTP'}{', chunked' if settings.chunked else ''}",
        flush=True,
    )
    results: dict[str, list[Result]] = {name: [] for name in CLIENTS}
    for _ in range(arguments.runs):
        for name, runs in results.items():
            runs.append(run_client(name, settings, arguments.seconds))
            show(name, runs[-1])

    ours, theirs = results["streamtag"], results["aiohttp"]
    ratio = statistics.median(a.cpu / b.cpu for a, b in zip(ours, theirs, strict=True))
    memory = statistics.median(result.memory for result in ours)
    print(f"streamtag takes {ratio:.2f} of aiohttp's CPU, and {memory / 1000:.0f} KB a station")

    faults = [fault for result in ours + theirs for fault in result.faults]
    if not (settings.tls or settings.chunked):
        if ratio > MOST_CPU_RATIO:
            faults.append(f"the CPU ratio is over {MOST_CPU_RATIO}")
        if memory >= MOST_MEMORY:
            faults.append(f"the memory is not under {MOST_MEMORY // 1000} KB a station")
    for fault in faults:
        print(f"FAILED: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
