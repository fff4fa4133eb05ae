"""Who may ask: the token, the Host and the Origin of every request, and the headers of every answer."""

import base64
import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sweep.access import TOKEN_VARIABLE, is_loopback
from sweep.errors import brief
from sweep.service.limits import Refusal

READS = ("GET", "HEAD")
ANSWER_HEADERS = {
    "Cache-Control": "private, no-cache",  # a store changes while its job runs
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",  # or another site could load an atlas's data as a script
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    def __init__(self, app: ASGIApp, *, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(ANSWER_HEADERS)
            await send(message)

        headers, responder = Headers(scope=scope), self._app
        try:
            if self._token is None:
                _check_host(headers)
            else:
                _check_token(headers, self._token)
            if scope["method"] not in READS:
                _check_origin(headers)
        except Refusal as refusal:
            responder = refused(refusal)
        await responder(scope, receive, answer)


def refused(refusal: Refusal) -> JSONResponse:
    # The challenge makes a browser ask for the token, and then send it to this origin alone.
    challenge = {"WWW-Authenticate": 'Basic realm="sweep"'} if refusal.status == 401 else None
    return JSONResponse({"detail": str(refusal)}, refusal.status, challenge)


def _check_host(headers: Headers) -> None:
    """A site can point its own name at 127.0.0.1, and its pages then count as ours. It cannot get a token."""
    host = headers.get("host", "")
    try:
        name = urlsplit(f"//{host}").hostname
    except ValueError:
        name = None
    if not is_loopback(name):
        raise Refusal(
            403,
            f"Without a token, the Host must be localhost or a loopback address, not {brief(host)}. "
            f"To reach the service by another name, start it with {TOKEN_VARIABLE} set.",
        )


def _check_token(headers: Headers, token: str) -> None:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    given = credentials.strip().encode()
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given).partition(b":")[2]
        except ValueError:
            given = b""
    if scheme.lower() not in ("basic", "bearer") or not hmac.compare_digest(given, token.encode()):
        raise Refusal(
            401,
            f"The token is {'wrong' if scheme else 'missing'}. Send `Authorization: Bearer TOKEN`; "
            f"for `sweep run --server`, set {TOKEN_VARIABLE}; in a browser, give it as the password.",
        )


def _check_origin(headers: Headers) -> None:
    """Browsers say whose page sends a request; other clients send neither header."""
    origin, host = headers.get("origin"), headers.get("host")
    foreign = origin not in (None, f"http://{host}", f"https://{host}")
    if foreign or headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        raise Refusal(403, f"Another site's page may not change anything here (Origin {brief(origin)}).")
