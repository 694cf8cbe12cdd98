"""RTP and RTCP (RFC 3550), and Vorbis over them. There is no I/O here, and the time is always an argument.

To receive, `receiver` chooses a sender, `remote_source` puts its packets in order, `headers` finds their
Vorbis headers, and `playout` makes the events. To send, there is `packetizer`. The rest are wire formats.
"""

from streamtag.rtp.jitter import JitterBuffer
from streamtag.rtp.packet import RtpPacket, sequence_delta, timestamp_delta
from streamtag.rtp.packetizer import Outgoing, Packetizer
from streamtag.rtp.rtcp import (
    AppPacket,
    Goodbye,
    ReceiverReport,
    ReportBlock,
    RtcpPacket,
    SenderReport,
    SourceDescription,
    read_rtcp,
)
from streamtag.rtp.statistics import ReceptionStatistics

__all__ = [
    "AppPacket",
    "Goodbye",
    "JitterBuffer",
    "Outgoing",
    "Packetizer",
    "ReceiverReport",
    "ReceptionStatistics",
    "ReportBlock",
    "RtcpPacket",
    "RtpPacket",
    "SenderReport",
    "SourceDescription",
    "read_rtcp",
    "sequence_delta",
    "timestamp_delta",
]
