"""RTP and RTCP (RFC 3550) and Vorbis over them, with no I/O: where time matters, it is an argument."""

from streamtag.rtp.jitter import JitterBuffer
from streamtag.rtp.packet import RtpPacket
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
from streamtag.rtp.wrapping import sequence_delta, timestamp_delta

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
