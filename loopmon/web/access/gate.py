"""What every request passes before it reaches a page. What is not listed as open needs a user."""

import hmac
import ipaddress
import logging
import socket
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from loopmon.errors import LoopmonError
from loopmon.web.access.users import Users
from loopmon.web.addresses import path_as_sent
from loopmon.web.refusals import is_for_a_program, refusal

LARGEST_BODY = 256 * 1024

_HEADERS = {
    # Plotly writes style attributes, which is why those are allowed.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")

log = logging.getLogger(__name__)


class Gate:
    def __init__(self, app: ASGIApp, users: Users) -> None:
        self._app, self._users, self._web = app, users, users.web
        self._names = {*self._web.hosts, socket.gethostname().lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["method"] == "HEAD":  # the server leaves the body out
            scope = {**scope, "method": "GET"}
        request, answer = Request(scope, receive), self._app
        try:
            self._check_host(request)
            self._check_origin(request)
            answer = self._admit(request) or answer
            receive = _replaying(await _body(request), receive)
        except HTTPException as refused:
            answer = refusal(request, refused.status_code, refused.detail, refused.headers)
        except (LoopmonError, OSError) as error:
            log.error("%s", error)
            answer = refusal(request, 503, "the accounts cannot be read; see the server's log")
        except ClientDisconnect:
            return None
        if is_for_a_program(request):  # `curl -d` calls its JSON a form
            MutableHeaders(scope=scope)["content-type"] = "application/json"
        return await answer(scope, receive, send_guarded)

    def _check_host(self, request: Request) -> None:
        """A foreign name that resolves to this machine would make a foreign page same-origin."""
        name, _ = _name_and_port("//" + request.headers.get("host", ""))
        if self._web.sign_in:
            is_probe = request.scope["path"] == "/healthz"
            if not (is_probe or is_loopback(name) or _address(name) or name in self._names):
                raise HTTPException(403, "this host name is not in hosts under [web]")
        elif not is_loopback(name) or any(its in request.headers for its in _PROXY_HEADERS):
            raise HTTPException(403, "without sign_in under [web], only this machine is served")

    def _check_origin(self, request: Request) -> None:
        if origin := request.headers.get("origin"):
            name, port = _name_and_port(origin)
            own_name, own_port = _name_and_port("//" + request.headers.get("host", ""))
            is_same = name == own_name or (is_loopback(name) and is_loopback(own_name))
            # A proxy may have put its own idea of the host in the place of the public one.
            is_allowed = name in self._web.hosts or (name and is_same and port == own_port)
        else:
            is_allowed = request.method == "GET" or "cross-site" not in request.headers.get(
                "sec-fetch-site", ""
            )
        if not is_allowed:
            raise HTTPException(403, "requests from other sites are refused")

    def _admit(self, request: Request) -> ASGIApp | None:
        """Leaves the user in the request's state, or else answers with the way to sign in."""
        path = request.scope["path"]
        if path in ("/healthz", "/sign-in") or path.startswith("/static/"):
            return None
        request.state.user = user = self._users.behind(request)
        if user is None:
            if self._web.sign_in == "accounts" and not is_for_a_program(request):
                query = request.scope["query_string"].decode("latin-1")
                wanted = path_as_sent(request.scope) + (query and f"?{query}")
                return RedirectResponse(f"/sign-in?next={quote(wanted, safe='')}", 303)
            raise HTTPException(401, "sign in first", {"WWW-Authenticate": "Bearer"})
        if user.csrf_token and request.method != "GET":
            given = request.headers.get("x-csrf-token", "").encode("latin-1")
            if not hmac.compare_digest(given, user.csrf_token.encode()):
                raise HTTPException(403, "the page is out of date; load it again")
        return None


def is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _name_and_port(url: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(url)
        return ("", None) if "@" in parts.netloc else (parts.hostname or "", parts.port)
    except ValueError:
        return "", None


async def _body(request: Request) -> bytes:
    """Counted as it arrives, since a request need not say its length."""
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_BODY:
            raise HTTPException(413, f"the request is larger than {LARGEST_BODY // 1024} kB")
    return body


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
