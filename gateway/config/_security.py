"""Secrets, certificates and allow-lists in the configuration. No error repeats a secret."""

import ipaddress
import os
import re
import ssl
import stat
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from gateway.config._checking import FilePath, Table, Text

MAX_SECRET_BYTES = 64 * 1024

_MAX_PEM_BYTES = 4 * 1024 * 1024
_MISMATCHES = ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED")
_CONVERT = "convert a .pfx, .p12 or DER file with openssl"


def _content(path: Path, limit: int) -> bytes:
    if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would stop the whole gateway
        raise ValueError(f"{path} is not a file")
    with path.open("rb") as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise ValueError(f"{path} is over {limit} bytes")
    return content


def _decoded(content: bytes) -> str:
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def _trust(context: ssl.SSLContext, ca: Path) -> None:
    try:
        context.load_verify_locations(ca)
    except ssl.SSLError:  # Windows exports DER, and PowerShell writes UTF-16
        content = _content(ca, _MAX_PEM_BYTES)
        is_der = content.startswith(b"\x30\x82")
        pem = "" if is_der else _decoded(content).encode("ascii", "ignore").decode()
        context.load_verify_locations(cadata=pem or content)


class SecretTable(Table):
    env: Text | None = None
    file: FilePath | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("needs either env or file")
        if self.env and not re.fullmatch(r"[A-Za-z_][\w.-]*", self.env, re.ASCII):
            raise ValueError("env takes the name of a variable, like EHR_TOKEN, without a $")
        return self

    def read(self) -> str:
        """Afresh each time, so that a rotated file is noticed. Raises ValueError."""
        origin = f"the environment variable {self.env}" if self.env else str(self.file)
        try:
            if self.file:
                content = _content(self.file, MAX_SECRET_BYTES)
            else:
                content = os.fsencode(os.environ.get(self.env or "", ""))
            text = _decoded(content)
        except OSError as error:
            raise ValueError(f"cannot read {origin}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise ValueError(f"{origin} is not UTF-8 text") from None
        if "\0" in text:
            raise ValueError(f"{origin} is not UTF-8 text")
        if not text.strip():
            raise ValueError(f"{origin} is {'not set' if self.env else 'empty'}")
        return text.strip()


def _not_a_literal(value: object) -> object:
    if not isinstance(value, dict | SecretTable):
        raise ValueError(
            'a secret does not go in this file: write { env = "NAME" } or { file = "PATH" }'
        )
    return value


Secret = Annotated[SecretTable, BeforeValidator(_not_a_literal)]


class TlsTable(Table):
    """For a client, `ca` replaces the system's authorities. For a server, it demands a client's."""

    ca: FilePath | None = None
    cert: FilePath | None = None
    key: FilePath | None = None
    key_password: Secret | None = None

    @model_validator(mode="after")
    def _key_has_cert(self) -> Self:
        if (self.key or self.key_password) and not self.cert:
            raise ValueError("key needs cert")
        return self

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.ca, self.cert, self.key) if path]

    def client_context(self) -> ssl.SSLContext:
        """Verifies the server's chain and name. Raises ValueError."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if not self.ca:
            context.load_default_certs()
        return self._loaded(context)

    def server_context(self) -> ssl.SSLContext:
        """Raises ValueError."""
        if not self.cert:
            raise ValueError("cert: a listener needs its own certificate")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED if self.ca else ssl.CERT_NONE
        return self._loaded(context)

    def _loaded(self, context: ssl.SSLContext) -> ssl.SSLContext:
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        for name, path in (("ca", self.ca), ("cert", self.cert), ("key", self.key)):
            if path and not (path.is_file() and os.access(path, os.R_OK)):
                raise ValueError(f"{name}: cannot read {path}")
        try:
            if self.ca:
                _trust(context, self.ca)
        except (OSError, ValueError):
            raise ValueError(f"ca: {self.ca} holds no certificate in PEM form") from None
        try:
            # Never None, or OpenSSL would ask for the password on the terminal.
            password = self.key_password.read() if self.key_password else ""
        except ValueError as error:
            raise ValueError(f"key_password: {error}") from None
        try:
            if self.cert:
                context.load_cert_chain(self.cert, self.key, password)
        except ssl.SSLError as error:
            assert self.cert
            raise ValueError(self._why_unusable(self.cert, error.reason)) from None
        return context

    def _why_unusable(self, cert: Path, reason: str | None) -> str:
        """OpenSSL says only "PEM lib", whichever file is at fault."""
        name, key = ("key", self.key) if self.key else ("cert", cert)
        if reason in _MISMATCHES:
            return f"cert: cannot use {cert}: the key is another's"
        if reason and reason.endswith(("_TOO_SMALL", "_TOO_WEAK")):
            return f"cert: cannot use {cert}: its key or signature is too weak; have it reissued"
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cert)
        except ssl.SSLError:
            return f"cert: {cert} holds no certificate in PEM form; {_CONVERT}"
        if b"ENCRYPTED" not in _content(key, _MAX_PEM_BYTES):
            advice = _CONVERT if self.key else "set key"
            return f"{name}: {key} holds no private key in PEM form; {advice}"
        if self.key_password:
            return f"key_password: a wrong password for {key}"
        return f"{name}: {key} is encrypted; set key_password"


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError('must be an address or a network, like "10.1.2.0/24"') from None


Network = Annotated[str, AfterValidator(_network)]


def is_allowed(host: str, allow: list[str] | tuple[str, ...] | None) -> bool:
    """No list lets in everybody who can reach the port."""
    if allow is None:
        return True
    address = ipaddress.ip_address(host.partition("%")[0])
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in ipaddress.ip_network(network) for network in allow)
