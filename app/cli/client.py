"""The server at HALFSPACE_URL, called with HALFSPACE_TOKEN."""

import ipaddress
import json
import os
import re
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self

from app.cli.failure import Exit, Failure
from app.cli.output import note
from app.cli.refusals import RefusedError

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"

_CONNECT_SECONDS = 10
# Reading a large upload, or a batch with many hard queries, takes minutes.
_REPLY_SECONDS = 3600
_MOST_WAITS, _LONGEST_WAIT = 120, 60


class Client:
    def __init__(self) -> None:
        import httpx

        token, url = _token(), _url()
        self.url = str(url).rstrip("/")
        local = _is_loopback(url.host)
        self.exposed = url.scheme == "http" and not local
        """What is sent crosses a network unencrypted."""
        try:
            self._http = httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {token}"},
                timeout=httpx.Timeout(_REPLY_SECONDS, connect=_CONNECT_SECONDS),
                # A proxy must not be handed tokens and rows that are meant for this machine.
                transport=httpx.HTTPTransport() if local else None,
            )
        except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
            message = f"The proxy or certificate settings of this shell do not work: {error}"
            raise Failure(message, Exit.USAGE) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: object = None) -> Any:
        content = b"" if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"}
        return self._send(method, path, lambda: content, headers=headers)

    def put_file(
        self, path: str, blocks: Callable[[], Iterable[bytes]], size: int, query: dict[str, Any]
    ) -> Any:
        """`blocks` starts the file from its beginning, each time that it has to be sent."""
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(size)}
        return self._send("PUT", path, blocks, headers=headers, params=query)

    def _send(
        self, method: str, path: str, content: Callable[[], bytes | Iterable[bytes]], **more: Any
    ) -> Any:
        """Only a 429 is sent again. After a 503, each new attempt could forfeit budget."""
        import httpx

        for waits in range(_MOST_WAITS + 1):
            try:
                response = self._http.request(method, path, content=content(), **more)
            except httpx.RequestError as error:
                raise self._unreachable(error) from None
            if response.status_code != 429 or waits == _MOST_WAITS:
                break
            if waits == 3:
                note("The server is limiting this token's requests; waiting.")
            delay = response.headers.get("Retry-After", "")
            time.sleep(min(float(delay), _LONGEST_WAIT) if delay.isdecimal() else 1)
        return self._document(response)

    def _document(self, response: "httpx.Response") -> Any:
        if response.status_code == 204:
            return None
        try:
            document = response.json()
        except ValueError:
            document = None
        if isinstance(document, dict):
            if response.is_success:
                return document
            if "no such route" in str(document.get("detail")):
                message = f"{self.url} has no such route. HALFSPACE_URL should end before /v1."
                raise Failure(message, Exit.UNREACHABLE)
            if {"code", "detail"} <= document.keys():
                raise RefusedError(document)
        moved = f", to {response.headers['Location']}" if response.has_redirect_location else ""
        raise Failure(
            f"The reply from {self.url} is not Halfspace's (HTTP {response.status_code}{moved}). "
            "Check HALFSPACE_URL, and any proxy in front of the server.",
            Exit.UNREACHABLE,
        )

    def _unreachable(self, error: Exception) -> Failure:
        import httpx

        reason = re.sub(r"^\[Errno -?\d+\] ", "", str(error)).rstrip(".") or "timed out"
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
            message = (
                f"Cannot reach a server at {self.url}: {reason}.\n"
                "Set HALFSPACE_URL to its address, or start one with `halfspace serve`."
            )
        else:
            message = (
                f"No reply came from {self.url}: {reason}.\n"
                "Run the command again: whatever was answered will repeat at no charge."
            )
        return Failure(message, Exit.UNREACHABLE)


def _token() -> str:
    token = os.environ.get("HALFSPACE_TOKEN", "").strip()
    if not token:
        raise Failure(
            "Set HALFSPACE_TOKEN to your token. The admin's is shown at the first "
            "`halfspace serve`, and an analyst's by `halfspace grant`.",
            Exit.NOT_ALLOWED,
        )
    if not re.fullmatch(r"[!-~]+", token):
        message = "HALFSPACE_TOKEN has a space or a character that no token has. Copy it again."
        raise Failure(message, Exit.NOT_ALLOWED)
    return token


def _url() -> "httpx.URL":
    import httpx

    try:
        url = httpx.URL(os.environ.get("HALFSPACE_URL", "").strip() or DEFAULT_URL)
        url.host.encode("idna")
        plain = not (url.userinfo or url.query) and 0 < (url.port or 80) < 2**16
        if url.scheme in ("http", "https") and url.host and plain:
            return url.copy_with(fragment=None)  # a console's sign-in link has a token there
    except (httpx.InvalidURL, ValueError):
        pass
    # The value is not repeated, since it may be a token in the wrong variable.
    raise Failure(f"HALFSPACE_URL must be an address such as {DEFAULT_URL}", Exit.USAGE)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
