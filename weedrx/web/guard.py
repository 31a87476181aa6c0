"""Who may talk to the pages: checks of Host, Origin, token and size."""

from __future__ import annotations

import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from prescription.base.errors import InputError
from weedrx.web.messages import Problem

MAX_JSON_BYTES = 1_000_000
_TILES = re.compile(r"(https?://[a-zA-Z0-9.-]+(?::\d+)?)/")

# The browser itself then refuses any request that would leave this server.
_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:{basemap}; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; base-uri 'none'"
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Access:
    """Where a server listens, and what it asks of a request.

    Attributes:
        token: The secret that every request must carry; None only on loopback.
        max_upload_bytes: The largest upload. Other bodies are held to `MAX_JSON_BYTES`.
        basemap: The address of online map tiles. Only the page `/?basemap=on` may load them.
    """

    host: str = "127.0.0.1"
    token: str | None = None
    max_upload_bytes: int = 0
    basemap: str = ""

    @classmethod
    def on(
        cls, host: str, token: str | None = None, max_upload_bytes: int = 0, basemap: str = ""
    ) -> Access:
        """Access for an address. Beyond loopback there is always a token, made up if need be."""
        token = token or (None if _is_loopback(host) else secrets.token_urlsafe(12))
        if basemap and not (_TILES.match(basemap) and all(f"{{{it}}}" in basemap for it in "xyz")):
            raise InputError(
                "{--basemap} takes the web address of map tiles, with {places} in it.",
                "basemap",
                places="{z}, {x} and {y}",
            )
        return cls(host, token, max_upload_bytes, basemap)

    def policy(self, scope: Scope) -> str:
        """The content security policy for a request."""
        is_asked = scope["path"] == "/" and scope["query_string"] == b"basemap=on"
        server = _TILES.match(self.basemap) if is_asked else None
        return _POLICY.format(basemap=f" {server[1]}" if server else "")

    def is_our_name(self, name: str) -> bool:
        """Whether a Host names this server. A stranger's domain that points at us does not."""
        if _is_loopback(self.host):
            return _is_loopback(name)
        machine = socket.gethostname().lower()
        own_names = ("localhost", self.host.lower(), machine, f"{machine}.local")
        return name in own_names or _address(name) is not None


class Guard:
    """ASGI middleware that enforces an `Access`."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse the request, or pass it on; either way, harden the answer."""

        async def send_hardened(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = {"Content-Security-Policy": self._access.policy(scope)}
                MutableHeaders(scope=message).update(_HEADERS | policy)
            await send(message)

        answer = self._intercept(Request(scope)) if scope["type"] == "http" else None
        await (answer or self._app)(scope, receive, send_hardened)

    def _intercept(self, request: Request) -> Response | None:
        host = request.headers.get("host", "").lower()
        name = host if host.endswith("]") else host.rsplit(":", 1)[0]
        if not self._access.is_our_name(name.strip("[]")):
            return refusal(400, "Open this page by the address that weedrx printed.")
        if request.headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return refusal(403, "Requests from other sites are refused.")
        return self._check_token(request) or self._check_size(request)

    def _check_token(self, request: Request) -> Response | None:
        if (token := self._access.token) is None:
            return None

        def matches(offered: str) -> bool:
            return secrets.compare_digest(offered.encode(), token.encode())

        # Cookies ignore the port, and the app and the cab screen may run side by side.
        cookie = f"weedrx-{request.scope['server'][1]}"
        if request.scope["path"] == "/" and matches(request.query_params.get("token", "")):
            welcome = RedirectResponse("/", 303)
            welcome.set_cookie(cookie, token, httponly=True, samesite="lax")
            return welcome
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if matches(bearer) or matches(request.cookies.get(cookie, "")):
            return None
        return refusal(401, "A token is needed. Open the whole address that weedrx printed.")

    def _check_size(self, request: Request) -> Response | None:
        # The server reads no more than the stated length, so refusing by it is enough.
        if "transfer-encoding" in request.headers:
            return refusal(411, "State the Content-Length.")
        is_upload = request.method == "POST" and "/files/" in request.scope["path"]
        limit = self._access.max_upload_bytes if is_upload else MAX_JSON_BYTES
        if int(request.headers.get("content-length", 0)) > limit:
            remedy = " Start weedrx serve with a larger --upload-limit." * is_upload
            return refusal(413, f"That is over the limit of {limit / 1e6:,g} MB.{remedy}")
        return None


def refusal(status: int, error: Exception | str) -> Response:
    """The one form of every error: a message, and the setting to correct if there is one."""
    return JSONResponse(Problem.of(error).model_dump(), status)


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
