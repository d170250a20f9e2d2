"""Accepting the callers of a listening port, and logging those that it turns away."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import Callable

from gateway.model._errors import describe

_REPEAT_EVERY_S = 60.0
_PLAIN_TEXT = "it speaks plain text, and this port takes only TLS"
_DISTRUST = "it does not trust the gateway's certificate"
_TOO_OLD = "it lacks TLS 1.2 or later"
_HANDSHAKE_FAULTS = {  # by the end of OpenSSL's reason
    "HTTP_REQUEST": _PLAIN_TEXT,
    "WRONG_VERSION_NUMBER": _PLAIN_TEXT,
    "RECORD_LAYER_FAILURE": _PLAIN_TEXT,
    "PEER_DID_NOT_RETURN_A_CERTIFICATE": "it showed no certificate, and tls.ca demands one",
    "ALERT_UNKNOWN_CA": _DISTRUST,
    "ALERT_BAD_CERTIFICATE": _DISTRUST,
    "ALERT_CERTIFICATE_UNKNOWN": _DISTRUST,
    "ALERT_CERTIFICATE_EXPIRED": "the gateway's own certificate has expired",
    "UNSUPPORTED_PROTOCOL": _TOO_OLD,
    "VERSION_TOO_LOW": _TOO_OLD,
    "NO_SHARED_CIPHER": "no cipher in common",
}


def failed_handshake(error: OSError) -> str:
    """Why a caller was refused, in words that say what to mend."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"no TLS handshake: its certificate fails against tls.ca: {error.verify_message}"
    reason = getattr(error, "reason", None) or describe(error)
    known = (words for end, words in _HANDSHAKE_FAULTS.items() if reason.endswith(end))
    return f"no TLS handshake: {next(known, reason)}"


class Refusals:
    """A refused caller calls again at once, so the log has each refusal once a minute."""

    def __init__(self, log: logging.Logger, port: int, most_per_minute: int = 1024) -> None:
        self._log = log
        self._port = port
        self._most = most_per_minute
        self._told: set[tuple[str, str]] = set()
        self._since_s = -math.inf

    def tell(self, caller: str, reason: str) -> None:
        if (now_s := time.monotonic()) - self._since_s >= _REPEAT_EVERY_S:
            self._told, self._since_s = set(), now_s
        if (caller, reason) not in self._told and len(self._told) < self._most:
            self._told.add((caller, reason))
            self._log.warning("port %d: refused %s: %s", self._port, caller, reason)


async def keep_accepting(
    server: socket.socket,
    refusals: Refusals,
    objection: Callable[[str], str | None],
    admit: Callable[[socket.socket, str], None],
) -> None:
    """By hand, so that an allow list and a limit come before any TLS handshake."""
    while True:
        try:
            sock, (host, *_) = await asyncio.get_running_loop().sock_accept(server)
        except OSError as error:
            refusals.tell("a caller", describe(error))
            await asyncio.sleep(0.1)  # out of file descriptors, perhaps
            continue
        if reason := objection(host):
            refusals.tell(host, reason)
            sock.close()
        else:
            admit(sock, host)
        await asyncio.sleep(0)
