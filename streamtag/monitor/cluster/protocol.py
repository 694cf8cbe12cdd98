"""The streams and subjects that the monitor and its workers share. For the events, see `event_codec`."""

import json
from dataclasses import asdict
from hashlib import sha256
from typing import Literal, NamedTuple

from nats.js.api import AckPolicy, ConsumerConfig, RetentionPolicy, StreamConfig

from streamtag.monitor.models import MAX_TEXT_LENGTH, StationConfig
from streamtag.transports.nats.connection import NatsConnection
from streamtag.transports.nats.events import events_stream

LEASE_SECONDS = 13.0
"""Long enough to outlast a cluster's election, and short enough for a takeover within 20 s."""
CONSUMER = "workers"
MAX_STATIONS = 100_000  # the subjects that a server lists in one answer
MAX_CAPACITY = 50_000  # the keys that fit in one report
MAX_NUMBER = 1e12  # JSON itself has no bound
_STATION_SCHEMES = ("http://", "https://", "rtp://", "rtsp://", "rtsps://")


class WorkerReport(NamedTuple):
    """A worker's heartbeat, with the keys of its stations. The work queue assigns them, not this."""

    name: str
    capacity: int
    dropped: int
    keys: list[str]

    def encode(self) -> bytes:
        return json.dumps(self._asdict(), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> "WorkerReport | None":
        match parse(data):
            case {"name": str(name), "capacity": int(capacity), "dropped": int(dropped), "keys": [*keys]}:
                if name.isprintable() and max(abs(capacity), abs(dropped)) < MAX_NUMBER:
                    return cls(name[:MAX_TEXT_LENGTH], capacity, dropped, list(map(str, keys)))
        return None


def stations_stream(connection: NatsConnection) -> str:
    return f"{connection.prefix}-stations"


def workers_stream(connection: NatsConnection) -> str:
    return f"{connection.prefix}-workers"


def request_subject(connection: NatsConnection, worker_id: str, request: Literal["retell", "release"]) -> str:
    """Where the monitor asks a worker to resend the state of stations (`retell`) or to release them.

    The message is the stations' keys, with spaces between them.
    """
    return f"{connection.prefix}.requests.{worker_id}.{request}"


async def ensure_streams(connection: NatsConnection) -> None:
    """Both sides create what is missing, so the monitor and the workers can start in any order."""
    prefix, stations = connection.prefix, stations_stream(connection)
    await connection.ensure_stream(events_stream(prefix))
    await connection.ensure_stream(
        StreamConfig(stations, subjects=[f"{prefix}.stations.*"], retention=RetentionPolicy.WORK_QUEUE)
    )
    await connection.ensure_stream(
        StreamConfig(
            workers_stream(connection),
            subjects=[f"{prefix}.workers.*"],
            max_msgs_per_subject=1,
            max_age=LEASE_SECONDS,
        )
    )
    await connection.ensure_consumer(
        stations,
        ConsumerConfig(
            durable_name=CONSUMER,
            ack_policy=AckPolicy.EXPLICIT,
            ack_wait=LEASE_SECONDS,
            max_deliver=-1,
            max_ack_pending=2 * MAX_STATIONS,
            max_waiting=4096,
        ),
    )


def encode_station(station: StationConfig) -> tuple[str, bytes]:
    """Return its key, which ends its subject, and its message. Any change gives a station a new key.

    The first release ignores keys that it does not know. So a station that needs one has its URL under
    `target`, and such a worker refuses it. Any other station keeps the message of that release.
    """
    fields = asdict(station)
    if station.titles == "stream" and not station.insecure:
        del fields["titles"], fields["insecure"]
    else:
        fields["target"] = fields.pop("url")
    body = json.dumps(fields).encode()
    return sha256(body).hexdigest()[:16], body


def decode_station(data: bytes) -> StationConfig | None:
    fields = parse(data)
    if isinstance(fields, dict):
        fields = {"target": fields.get("url"), "titles": "stream", "insecure": False, **fields}
    match fields:
        case {
            "name": str(name),
            "target": str(url),
            "encoding": str() | None as encoding,
            "pattern": str() | None as pattern,
            "ignore": [*ignore],
            "dead_air": float() | int() | None as dead_air,
            "titles": "stream" | "status" as titles,
            "insecure": bool(insecure),
        } if url.startswith(_STATION_SCHEMES):  # never a worker's local file
            return StationConfig(
                name, url, encoding, pattern, tuple(map(str, ignore)), dead_air, titles, insecure
            )
    return None


def key_of(subject: str) -> str:
    return subject.rpartition(".")[2]


def parse(data: bytes) -> object:
    try:
        return json.loads(data)
    except (ValueError, RecursionError):
        return None
