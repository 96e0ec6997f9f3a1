"""From a client's first byte to its password."""

import ssl
from typing import NamedTuple

from pygwire import messages
from pygwire.constants import StartupRequestCode

from app.pgwire.stream import UNAUTHENTICATED_BYTES, Stream, violation
from app.service.errors import ServiceError


class Login(NamedTuple):
    token: str
    parameters: dict[str, str]


async def greet(
    stream: Stream, tls: ssl.SSLContext | None, behind_proxy: bool
) -> Login | messages.CancelRequest:
    """The password comes as it is, since the server has only its hash. So it needs a safe line."""
    opening = await stream.read_opening()
    if isinstance(opening, messages.GSSEncRequest):
        await stream.answer_encryption(None)
        opening = await stream.read_opening()
    if isinstance(opening, messages.SSLRequest):
        await stream.answer_encryption(tls)
        opening = await stream.read_opening()
    if isinstance(opening, messages.CancelRequest):
        return opening
    if not isinstance(opening, messages.StartupMessage):
        raise violation("encryption can be requested only once")
    if not (stream.is_private or behind_proxy):
        remedy = "connect with sslmode=verify-full" if tls else "ask the admin to set up TLS"
        raise ServiceError("tls_required", f"a token may not cross the network in clear; {remedy}")

    extensions = [name for name in opening.params if name.startswith("_pq_.")]
    if extensions or opening.protocol_version != StartupRequestCode.V3_0:
        stream.send(messages.NegotiateProtocolVersion(StartupRequestCode.V3_0, extensions))
    stream.send(messages.AuthenticationCleartextPassword())
    await stream.flush()
    reply = await stream.read({b"p": messages.PasswordMessage}, UNAUTHENTICATED_BYTES)
    if not isinstance(reply.password, str):
        raise violation("the password is not text")
    return Login(reply.password.strip(), opening.params)
