"""The ways to sign in to an HTTP server."""

import base64
import re
from collections.abc import Generator
from typing import Any

import httpx

from loopmon.api import InputError, LoopmonError
from loopmon.historians.remote.drivers import import_driver, missing_driver, quoted
from loopmon.historians.remote.web_options import WebOptions

_Flow = Generator[httpx.Request, httpx.Response, None]

_KERBEROS_PACKAGE = "pyspnego[kerberos]"


def credentials(options: WebOptions) -> tuple[httpx.Auth | None, list[str]]:
    """How to sign in, and the secrets that no message may repeat."""
    password = options.password.reveal() if options.password else None
    secrets = [password or ""]
    if options._scheme == "kerberos":
        return _Kerberos(options.user, password), secrets
    if options._scheme == "ntlm":
        return _Ntlm(options.user, password), secrets
    if options.token:
        word, token = options._token_word, options.token.reveal().strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("the token must be one line of ASCII text")
    elif options._scheme == "basic":
        word, token = "Basic", _encoded(f"{options.user}:{password}".encode())
    else:
        return None, secrets
    return _FixedHeader(f"{word} {token}"), [*secrets, token]


def offered(reply: httpx.Response) -> dict[str, str]:
    """The schemes that a 401 invites, in lower case, each with the token that came with it."""
    header = re.sub(r'"[^"]*"', "", reply.headers.get("WWW-Authenticate", ""))
    challenges = (part.strip().partition(" ") for part in header.split(","))
    return {scheme.lower(): rest for scheme, _, rest in challenges if scheme.isalpha()}


class _FixedHeader(httpx.Auth):
    def __init__(self, value: str) -> None:
        self._value = value

    def auth_flow(self, request: httpx.Request) -> _Flow:
        request.headers["Authorization"] = self._value
        yield request


class _Kerberos(httpx.Auth):
    """HTTP Negotiate (RFC 4559). Each request gets its own token, as servers refuse a replay."""

    def __init__(self, user: str | None, password: str | None) -> None:
        self._spnego = import_driver("spnego", _KERBEROS_PACKAGE)
        self._user, self._password = user, password

    def auth_flow(self, request: httpx.Request) -> _Flow:
        host = request.url.host
        try:
            token = self._spnego.client(
                self._user, self._password, hostname=host, service="HTTP", protocol="kerberos"
            ).step()
        except ImportError:
            raise missing_driver(_KERBEROS_PACKAGE) from None
        except Exception as error:  # GSSAPI and SSPI raise their own types
            raise LoopmonError(
                f"no Kerberos ticket for HTTP/{host}; run kinit, name a keytab in "
                f"KRB5_CLIENT_KTNAME, or give user and password "
                f"({quoted(error, [self._password or ''])})"
            ) from None
        request.headers["Authorization"] = f"Negotiate {_encoded(token)}"
        yield request


class _Ntlm(httpx.Auth):
    """NTLM signs in a connection, not a request, so the handshake is made whenever a 401 asks."""

    def __init__(self, user: str | None, password: str | None) -> None:
        self._spnego = import_driver("spnego", "pyspnego")
        self._user, self._password = user, password

    def auth_flow(self, request: httpx.Request) -> _Flow:
        reply = yield request
        scheme = next((s for s in ("NTLM", "Negotiate") if s.lower() in offered(reply)), None)
        if reply.status_code != 401 or scheme is None:
            return
        try:
            context = self._spnego.client(
                self._user,
                self._password,
                hostname=request.url.host,
                service="HTTP",
                protocol="ntlm",
                channel_bindings=_channel_bindings(reply),
            )
            request.headers["Authorization"] = f"{scheme} {_encoded(context.step())}"
            reply = yield request
            if reply.status_code != 401 or not (challenge := offered(reply).get(scheme.lower())):
                return
            answer = context.step(base64.b64decode(challenge))
        except Exception as error:  # SSPI, and the parser of a broken challenge, raise any type
            hint = "" if self._password else "; give user and password"
            reason = quoted(error, [self._password or ""])
            raise LoopmonError(f"the NTLM sign-in failed{hint} ({reason})") from None
        request.headers["Authorization"] = f"{scheme} {_encoded(answer)}"
        yield request


def _channel_bindings(reply: httpx.Response) -> Any:
    """Ties a sign-in to the server's certificate (RFC 5929), as Extended Protection demands."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from spnego.channel_bindings import GssChannelBindings

    tls = reply.extensions["network_stream"].get_extra_info("ssl_object")
    if tls is None:
        return None
    certificate = x509.load_der_x509_certificate(tls.getpeercert(True))
    algorithm = certificate.signature_hash_algorithm
    if algorithm is None or algorithm.name in ("md5", "sha1"):
        algorithm = hashes.SHA256()
    digest = certificate.fingerprint(algorithm)
    return GssChannelBindings(application_data=b"tls-server-end-point:" + digest)


def _encoded(token: bytes) -> str:
    return base64.b64encode(token).decode()
