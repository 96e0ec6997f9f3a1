"""HTTP: the address, the token, which requests are sent again, and what a failure raises.

httpx is imported late, since the command line imports this package just to print its help.
"""

import ipaddress
import logging
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from halfspace.errors import AuthenticationError, InterfaceError, UnavailableError, refusal
from halfspace.values import Json, encoded

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"
# Reading a large upload, or a batch with many hard queries, takes minutes.
REPLY_SECONDS = 3600.0

_CONNECT_SECONDS = 10
# Less than the server's own, so that no request goes down a connection as it is being closed.
_IDLE_SECONDS = 2
_MOST_WAITS, _LONGEST_WAIT, _FIRST_PAUSE = 120, 60, 0.25
_FREE_POSTS = ("/quotes", "/v1/plans")

_log = logging.getLogger(__name__)

Content = Callable[[], bytes | Iterable[bytes]]


class Transport:
    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = REPLY_SECONDS,
        retries: int = 3,
    ) -> None:
        import httpx

        token, address = _token(token), _address(url)
        self.url = str(address).rstrip("/")
        local, secure = _is_loopback(address.host), address.scheme == "https"
        self.exposed = not (secure or local)
        """What is sent crosses a network unencrypted."""
        self._setting = "HALFSPACE_URL" if url is None else "the URL"
        self._retries = retries
        limits = httpx.Limits(max_connections=100, keepalive_expiry=_IDLE_SECONDS)
        try:
            self._http = httpx.Client(
                base_url=address,
                headers={"Authorization": f"Bearer {token}"},
                timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
                limits=limits,
                # A proxy must not be handed tokens and rows that are meant for this machine.
                # Plain HTTP needs no certificates, which take longer to load than a query.
                transport=httpx.HTTPTransport(secure, limits=limits) if local else None,
            )
        except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
            message = f"The proxy or certificate settings of this shell do not work: {error}"
            raise InterfaceError(message) from None

    @property
    def closed(self) -> bool:
        return self._http.is_closed

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: object = None, **query: Any) -> Any:
        content = b"" if body is None else encoded(body)
        headers = {"Content-Type": "application/json"}
        response = self._send(method, path, lambda: content, headers, query)
        return self._document(response, sql_of(body))

    def send_file(self, method: str, path: str, blocks: Content, size: int, query: Json) -> Any:
        """`blocks` starts the file from its beginning, each time that it has to be sent."""
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(size)}
        return self._document(self._send(method, path, blocks, headers, query))

    @contextmanager
    def download(self, path: str, **query: Any) -> Iterator["httpx.Response"]:
        """A CSV file, whose body has yet to be read."""
        import httpx

        with closing(self._send("GET", path, bytes, {}, query, stream=True)) as response:
            try:
                if not response.headers.get("Content-Type", "").startswith("text/csv"):
                    response.read()
                    self._document(response)
                    raise self._foreign(response)
                yield response
            except httpx.RequestError as error:
                raise self._unreachable(error) from None

    def pages(self, path: str, **query: Any) -> Iterator[Json]:
        """The items of every page, fetched as they are wanted."""
        while True:
            page = self.call("GET", path, **query)
            yield from page["items"]
            if page["next"] is None:
                return
            query["cursor"] = page["next"]

    def _send(
        self,
        method: str,
        path: str,
        content: Content,
        headers: dict[str, str],
        query: Json,
        stream: bool = False,
    ) -> "httpx.Response":
        """A 429 means that nothing was done. Other failures are retried only if the request can
        neither spend nor change anything: each failed attempt at a query may forfeit budget."""
        import httpx

        if self.closed:
            raise InterfaceError("The connection is closed.")
        free = method == "GET" or (method == "POST" and path.endswith(_FREE_POSTS))
        pauses = (_FIRST_PAUSE * 2**n for n in range(self._retries if free else 0))
        params, waits = {k: v for k, v in query.items() if v is not None} or None, 0
        while True:
            request = self._http.build_request(
                method, path, content=content(), headers=headers, params=params
            )
            try:
                response = self._http.send(request, stream=stream)
            except httpx.RequestError as error:
                if isinstance(error, httpx.TimeoutException) or not (pause := next(pauses, 0)):
                    raise self._unreachable(error) from None
            else:
                if response.status_code == 429 and (waits := waits + 1) <= _MOST_WAITS:
                    if waits == 4:
                        _log.warning("The server is limiting this token's requests; waiting.")
                    delay = response.headers.get("Retry-After", "")
                    pause = min(float(delay), _LONGEST_WAIT) if delay.isdecimal() else 1
                elif response.status_code not in (502, 503, 504) or not (pause := next(pauses, 0)):
                    return response
                response.close()
            time.sleep(pause)

    def _document(self, response: "httpx.Response", text: str | None = None) -> Any:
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
                raise UnavailableError(
                    f"{self.url} has no such route. Check that {self._setting} ends before /v1, "
                    "and that the server is as new as this client."
                )
            if {"code", "detail"} <= document.keys():
                raise refusal(document, text)
        raise self._foreign(response)

    def _foreign(self, response: "httpx.Response") -> UnavailableError:
        moved = f", to {response.headers['Location']}" if response.has_redirect_location else ""
        return UnavailableError(
            f"The reply from {self.url} is not Halfspace's (HTTP {response.status_code}{moved}). "
            f"Check {self._setting}, and any proxy in front of the server."
        )

    def _unreachable(self, error: Exception) -> UnavailableError:
        import httpx

        reason = re.sub(r"^\[Errno -?\d+\] ", "", str(error)).rstrip(".") or "timed out"
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
            return UnavailableError(
                f"Cannot reach a server at {self.url}: {reason}.\n"
                f"Set {self._setting} to its address, or start one with `halfspace serve`."
            )
        return UnavailableError(
            f"No reply came from {self.url}: {reason}.\n"
            "Run it again: whatever was answered will repeat at no charge."
        )


def sql_of(request: object) -> str | None:
    """The text in which the position of a refusal of the request counts."""
    text = isinstance(request, dict) and (request.get("sql") or request.get("where"))
    return text if isinstance(text, str) else None


def step(name: str) -> str:
    """A name as one step of a path, even if it is `..`."""
    if not name or "/" in name:
        raise refusal({"code": "not_found", "detail": "a name is not empty, and has no slash"})
    return re.sub(r"^\.", "%2E", quote(name, safe="", errors="replace"))


def _token(given: str | None) -> str:
    token = (os.environ.get("HALFSPACE_TOKEN", "") if given is None else given).strip()
    if not token:
        raise AuthenticationError(
            "Set HALFSPACE_TOKEN to your token. The admin's is shown at the first "
            "`halfspace serve`, and an analyst's by `halfspace grant`."
        )
    if not re.fullmatch(r"[!-~]+", token):
        name = "HALFSPACE_TOKEN" if given is None else "The token"
        raise AuthenticationError(
            f"{name} has a space or a character that no token has. Copy it again."
        )
    return token


def _address(given: str | None) -> "httpx.URL":
    import httpx

    text = os.environ.get("HALFSPACE_URL", "").strip() or DEFAULT_URL if given is None else given
    try:
        url = httpx.URL(text)
        url.host.encode("idna")
        plain = not (url.userinfo or url.query) and 0 < (url.port or 80) < 2**16
        if url.scheme in ("http", "https") and url.host and plain:
            return url.copy_with(fragment=None)  # a console's sign-in link has a token there
    except (httpx.InvalidURL, ValueError):
        pass
    # The value is not repeated, since it may be a token in the wrong place.
    name = "HALFSPACE_URL" if given is None else "The URL"
    raise InterfaceError(f"{name} must be an address such as {DEFAULT_URL}")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
