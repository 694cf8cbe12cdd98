"""What the receiver returns. It does no I/O itself, so it asks its caller for any that it needs."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from streamtag.events import Event
from streamtag.rtp.packet import Datagram
from streamtag.rtp.rtcp_state import RtcpKey
from streamtag.rtp.vorb import Vorb


class FetchHeaderFile(NamedTuple):
    """A request to fetch the file at `vorb.uri`. Answer it with `RtpReceiver.add_header_file`."""

    rtcp_key: RtcpKey
    vorb: Vorb


class StoreCodebook(NamedTuple):
    """A request to cache a codebook of the followed sender. It needs no answer, and may be repeated."""

    setup: bytes


class ReadDescription(NamedTuple):
    """A request to read the SDP file again. If it has changed, call `RtpReceiver.update_description`."""


Request: TypeAlias = FetchHeaderFile | StoreCodebook | ReadDescription


class ReceiverResult(NamedTuple):
    """What one call to the receiver produced: events to pass on, and I/O for the caller to do."""

    events: Sequence[Event] = ()
    requests: Sequence[Request] = ()


class DueReport(NamedTuple):
    """A receiver report, addressed back to where the sender's RTCP comes from, or else its RTP."""

    datagram: Datagram
    is_rtcp_address: bool
