"""The state of one RTSP connection: bytes and the time go in, and bytes, responses and frames come out."""

import math
import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamtag.errors import FormatError, TransportError
from streamtag.limits import Limits
from streamtag.rtp.rtsp.login import Login
from streamtag.rtp.rtsp.messages import InterleavedFrame, MessageParser, RtspMessage, write_message

_DEFAULT_SESSION_TIMEOUT = 60
_MAX_PENDING = 8  # some cameras never answer a keep-alive
_MAX_FRAMES = 16384  # more than one read holds; they gather only while a response is awaited
_MAX_FRAME_BYTES = 4 << 20
_SESSION_NOT_FOUND = 454
_ACCEPTED_METHODS = ("OPTIONS", "GET_PARAMETER", "SET_PARAMETER", "PING", "REDIRECT", "TEARDOWN")


class RtspRedirectError(Exception):
    """The server names another URL, in a response or in a REDIRECT request."""

    def __init__(self, location: str) -> None:
        self.location = location


@dataclass(slots=True)
class RtspRequest:
    """A request of ours. It is sent again, with a new CSeq, after each challenge."""

    method: str
    url: str = field(repr=False)
    headers: Mapping[str, str]
    logins_tried: list[str] = field(default_factory=list)
    response: RtspMessage | None = None


class RtspClient:
    """Matches responses to requests, logs in, keeps the session alive, and answers the server's requests.

    After each call, send what `take_output` returns.
    """

    def __init__(self, login: Login, headers: Mapping[str, str], limits: Limits) -> None:
        self.session_id: str | None = None
        self.frames: deque[InterleavedFrame] = deque()
        self.dropped = 0
        """How many stray messages and runs of garbage there have been."""
        self.keep_alive_at = math.inf
        self._frame_bytes = 0
        self._login = login
        self._headers = headers
        self._parser = MessageParser(limits)
        self._output = bytearray()
        self._sequence = 0
        self._pending: dict[int, RtspRequest] = {}
        self._session_timeout = _DEFAULT_SESSION_TIMEOUT
        self._keep_alive_method = "OPTIONS"
        self._keep_alive_url: str | None = None

    def take_output(self) -> bytes:
        output, self._output = bytes(self._output), bytearray()
        return output

    def take_frame(self) -> InterleavedFrame:
        """Remove the oldest of `frames`."""
        frame = self.frames.popleft()
        self._frame_bytes -= len(frame.data)
        return frame

    def request(self, method: str, url: str, headers: Mapping[str, str] | None = None) -> RtspRequest:
        """A later `receive` sets its `response`."""
        request = RtspRequest(method, url, headers or {})
        self._send(request)
        return request

    def send_frame(self, frame: InterleavedFrame) -> None:
        self._output += frame.to_bytes()

    def start_keep_alive(self, url: str, now: float) -> None:
        self._keep_alive_url, self.keep_alive_at = url, now + min(self._session_timeout / 2, 30)

    def advance(self, now: float) -> None:
        """Call this at `keep_alive_at`."""
        if self._keep_alive_url and now >= self.keep_alive_at:
            self.request(self._keep_alive_method, self._keep_alive_url)
            self.start_keep_alive(self._keep_alive_url, now)

    def receive(self, data: bytes) -> None:
        """Raises `RtspRedirectError`, or a `StreamtagError` if the session cannot go on."""
        for item in self._parser.feed(data):
            if item is None:
                self.dropped += 1
            elif isinstance(item, InterleavedFrame):
                self.frames.append(item)
                self._frame_bytes += len(item.data)
                while len(self.frames) > _MAX_FRAMES or self._frame_bytes > _MAX_FRAME_BYTES:
                    self.take_frame()
            elif item.method:
                self._answer(item)
            else:
                self._receive_response(item)

    def _send(self, request: RtspRequest) -> None:
        self._sequence += 1
        self._pending[self._sequence] = request
        self._pending.pop(self._sequence - _MAX_PENDING, None)
        headers = {"CSeq": str(self._sequence), **self._headers, **request.headers}
        if self.session_id:
            headers["Session"] = self.session_id
        if authorization := self._login.authorization(request.method, request.url):
            headers["Authorization"] = authorization
        self._output += write_message(f"{request.method} {request.url} RTSP/1.0", headers)

    def _receive_response(self, response: RtspMessage) -> None:
        head, sequence = response.head, response.head.number("cseq")
        if sequence is None and head.protocol.startswith("HTTP") and not self.session_id:
            raise FormatError("the server speaks HTTP, not RTSP")
        if head.status < 200:
            return
        request = self._pending.pop(self._sequence if sequence is None else sequence, None)
        if request is None:
            self.dropped += 1
        elif head.status == 401 and self._login.accept(head, request.logins_tried):
            self._send(request)
        elif head.status // 100 == 3 and response.header("location"):
            raise RtspRedirectError(response.header("location"))
        else:
            request.response = response
            self._note(request.method, response)

    def _note(self, method: str, response: RtspMessage) -> None:
        status = response.head.status
        if status == _SESSION_NOT_FOUND and self._keep_alive_url:
            self.session_id = None
            raise TransportError("the server has forgotten the session")
        if method == "GET_PARAMETER" and status >= 400:
            self._keep_alive_method = "OPTIONS"
            self.keep_alive_at = 0.0
        elif method == "OPTIONS" and not self.session_id and "GET_PARAMETER" in response.header("public"):
            self._keep_alive_method = "GET_PARAMETER"  # live555 does not count OPTIONS as a sign of life
        elif method == "SETUP" and status < 300:
            name, _, parameters = response.header("session").partition(";")
            self.session_id = name.strip() or None
            if timeout := re.search(r"timeout\s*=\s*([0-9]{1,9})", parameters, re.IGNORECASE):
                self._session_timeout = int(timeout[1]) or _DEFAULT_SESSION_TIMEOUT

    def _answer(self, request: RtspMessage) -> None:
        headers = {name: value for name in ("CSeq", "Session") if (value := request.header(name.lower()))}
        status = "200 OK" if request.method in _ACCEPTED_METHODS else "501 Not Implemented"
        self._output += write_message(f"RTSP/1.0 {status}", headers)
        if request.method == "REDIRECT" and request.header("location"):
            raise RtspRedirectError(request.header("location"))
        if request.method == "TEARDOWN":
            self.session_id = None
            raise TransportError("the server has ended the session")
