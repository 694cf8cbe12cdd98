"""Who may use the server: the Host header and the token."""

import hashlib
import hmac
import re
import socket
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_OPEN_PATHS = ("/healthz",)
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-cache"),
]


class AuthMiddleware:
    """Checks the token and the Host header, and adds security headers. The Host check stops DNS rebinding."""

    def __init__(self, app: ASGIApp, hosts: Iterable[str], token: str | None, *, is_loopback: bool) -> None:
        self._app = app
        own = () if is_loopback else (socket.gethostname(),)
        self._hosts = {_name_in(host) for host in ("localhost", *own, *hosts)}
        self._is_loopback = is_loopback
        self._token = token
        # The cookie does not hold the token itself, since cookies go to every port of a host.
        self._cookie_value = hashlib.sha256(f"streamtag cookie {token}".encode(errors="replace")).hexdigest()
        self._cookie = f"streamtag-{self._cookie_value[:8]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        await (self._intercept(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _intercept(self, request: Request) -> Response | None:
        if not self._is_allowed_host(request.headers.get("host", "")):
            return PlainTextResponse("This host name is not allowed; see --allow-host.\n", 400)
        if self._token is None or request.scope["path"] in _OPEN_PATHS:
            return None
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        if _same(request.query_params.get("token", ""), self._token):
            return self._signed_in(request) if request.scope["path"] == "/" else None
        if (scheme.lower() == "bearer" and _same(bearer.strip(), self._token)) or _same(
            request.cookies.get(self._cookie, ""), self._cookie_value
        ):
            return None
        advice = "A token is needed: open /?token=TOKEN, or send 'Authorization: Bearer TOKEN'.\n"
        return PlainTextResponse(advice, 401, {"WWW-Authenticate": "Bearer"})

    def _signed_in(self, request: Request) -> Response:
        response = RedirectResponse("./", 303)
        response.set_cookie(
            self._cookie,
            self._cookie_value,
            365 * 86400,
            httponly=True,
            secure=request.scope["scheme"] == "https",
        )
        return response

    def _is_allowed_host(self, header: str) -> bool:
        try:
            host = (urlsplit(f"//{header}").hostname or "").rstrip(".")
            return "@" not in header and (
                host in self._hosts or ip_address(host).is_loopback or not self._is_loopback
            )
        except ValueError:
            return False


def _name_in(address: str) -> str:
    """People give the name as their browser shows it, with a scheme or a port."""
    return re.sub(r"^\w+://|\.?(:\d+)?/?$", "", address.lower())


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode(errors="replace"))
