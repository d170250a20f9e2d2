"""How the gateway proves itself to a receiver: the `auth` table of a [[destination]]."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from gateway.config._checking import FilePath, Table, Text
from gateway.config._security import Secret, SecretTable, TlsTable
from gateway.config._signing_key import SigningKey

_KEYS = {  # required, then optional
    "bearer": (("token",), ()),
    "basic": (("username", "password"), ()),
    "oauth2": (("token_url", "client_id", "client_secret"), ("scope", "audience", "client_auth")),
    "smart": (("client_id", "key"), ("token_url", "scope", "key_id", "key_password", "jwks_url")),
}


def is_token(text: str) -> bool:
    """Whether it can stand in a header as it is."""
    return re.fullmatch(r"[!-~]+", text) is not None


def is_web_address(url: str) -> bool:
    """Credentials in it would be a secret in the configuration, and in every error."""
    try:
        parts = urlsplit(url)
        has_place = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    is_plain = is_token(url) and "@" not in parts.netloc
    return parts.scheme in ("http", "https") and has_place and is_plain and not parts.fragment


def _web_address(url: str) -> str:
    if not is_web_address(url):
        raise ValueError("must be like https://HOST/PATH, with no user name or password in it")
    return url


WebAddress = Annotated[Text, AfterValidator(_web_address)]


class AuthTable(Table):
    type: Literal["bearer", "basic", "oauth2", "smart"]
    token: Secret | None = None
    username: Text | None = None
    password: Secret | None = None
    token_url: WebAddress | None = None
    client_id: Text | None = None
    client_secret: Secret | None = None
    client_auth: Literal["basic", "post"] = "basic"
    scope: Text | None = None
    audience: Text | None = None
    key: FilePath | None = None
    key_id: Text | None = None
    key_password: Secret | None = None
    jwks_url: WebAddress | None = None

    @model_validator(mode="after")
    def _fits_the_type(self) -> Self:
        required, optional = _KEYS[self.type]
        if missing := [key for key in required if getattr(self, key) is None]:
            raise ValueError(f'type = "{self.type}" needs {" and ".join(missing)}')
        for key in sorted(self.model_fields_set - {"type", *required, *optional}):
            raise ValueError(f'{key} does not apply to type = "{self.type}"')
        return self

    def check_secrets(self) -> None:
        """Raises ValueError, which names the key, unless every secret can be used now."""
        for key in ("password", "client_secret", "key_password"):
            if getattr(self, key):
                self.read(key)
        if self.token:
            self.bearer_token()
        if self.key:
            self.signing_key()

    def read(self, key: str) -> str:
        """The secret under this key, afresh. Raises ValueError."""
        secret: SecretTable = getattr(self, key)
        try:
            return secret.read()
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    def bearer_token(self) -> str:
        """Raises ValueError."""
        token = re.sub(r"(?i)^bearer +", "", self.read("token"))
        if not is_token(token):
            raise ValueError("token: must be one line of ASCII, without spaces")
        return token

    def signing_key(self) -> SigningKey:
        """Raises ValueError."""
        assert self.key
        try:
            return SigningKey(self.key, self.key_password, self.key_id)
        except ValueError as error:
            raise ValueError(f"key: {error}") from None


def check_credentials(tls: TlsTable | None, auth: AuthTable | None) -> None:
    """Raises ValueError, which names the key, unless the certificates and secrets can be used."""
    try:
        if tls:
            tls.client_context()
    except ValueError as error:
        raise ValueError(f"tls.{error}") from None
    try:
        if auth:
            auth.check_secrets()
    except ValueError as error:
        raise ValueError(f"auth.{error}") from None
