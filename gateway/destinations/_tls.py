"""A client's TLS context, and why a handshake failed in words that say what to mend."""

import asyncio
import ssl

from gateway.config._security import TlsTable
from gateway.destinations._transport import Unreached
from gateway.model._errors import describe

HANG_UP_HINT = {  # by whether we spoke TLS
    True: "it may want a client certificate that it trusts",
    False: "it may expect TLS",
}

_UNKNOWN_ISSUER = "is not from a trusted authority; name its issuer in tls.ca"
_WRONG_NAME = "is for another name; url must use a name or address that it lists"
_CERTIFICATE_FAULTS = {  # OpenSSL's X509_V_ERR numbers
    9: "is not valid yet; check both clocks",
    10: "has expired",
    **dict.fromkeys((2, 7, 18, 19, 20, 21), _UNKNOWN_ISSUER),
    **dict.fromkeys((62, 64), _WRONG_NAME),
}
_NOT_TLS = "the receiver does not speak TLS on this port"
_NOT_TRUSTED = "the receiver does not accept the gateway's certificate"
_REASONS = {
    "WRONG_VERSION_NUMBER": _NOT_TLS,
    "RECORD_LAYER_FAILURE": _NOT_TLS,
    "UNEXPECTED_EOF": "the receiver hung up; it may not speak TLS on this port",
    "ALERT_CERTIFICATE_REQUIRED": "the receiver wants a client certificate; set tls.cert",
    "ALERT_CERTIFICATE_EXPIRED": "the gateway's own certificate has expired",
    "ALERT_UNKNOWN_CA": _NOT_TRUSTED,
    "ALERT_BAD_CERTIFICATE": _NOT_TRUSTED,
    "ALERT_DECRYPT_ERROR": _NOT_TRUSTED,
    "ALERT_HANDSHAKE_FAILURE": "no cipher in common, or the receiver wants a client certificate",
    "PROTOCOL_VERSION": "the receiver lacks TLS 1.2 or later",
    "UNSUPPORTED_PROTOCOL": "the receiver lacks TLS 1.2 or later",
}


def explain_alert(text: str) -> str | None:
    """From the text of an ssl.SSLError."""
    return next((f"TLS: {words}" for reason, words in _REASONS.items() if reason in text), None)


def explain(error: OSError, tls: bool) -> str:
    """For a failure to connect."""
    if isinstance(error, ssl.SSLCertVerificationError):
        fault = _CERTIFICATE_FAULTS.get(error.verify_code, f"is refused: {error.verify_message}")
        return f"TLS: the receiver's certificate {fault} (CERTIFICATE_VERIFY_FAILED)"
    if isinstance(error, ssl.SSLError):
        return explain_alert(str(error)) or f"TLS: {error.reason or 'the handshake failed'}"
    if tls and isinstance(error, ConnectionResetError | BrokenPipeError):
        return f"TLS: {_REASONS['UNEXPECTED_EOF']}"
    if tls and isinstance(error, TimeoutError):
        return "no answer in time: the receiver is down, or does not speak TLS on this port"
    return describe(error)


async def client_context(table: TlsTable) -> ssl.SSLContext:
    """From the files as they are now. Off the loop: the system's authorities are slow to load."""
    try:
        return await asyncio.to_thread(table.client_context)
    except ValueError as error:
        raise Unreached(f"tls.{error}") from None


class ClientContext:
    """Loaded once for all of a destination's connections."""

    def __init__(self, table: TlsTable) -> None:
        self._table = table
        self._context: ssl.SSLContext | None = None
        self._loading = asyncio.Lock()

    async def get(self) -> ssl.SSLContext:
        async with self._loading:
            self._context = self._context or await client_context(self._table)
            return self._context

    def forget(self) -> None:
        """The certificates may have been renewed."""
        self._context = None
