"""The private key of a SMART Backend Services client. Needs the extra `smart`."""

import base64
import hashlib
import json
from pathlib import Path
from typing import Any

from gateway.config._security import SecretTable

_MIN_RSA_BITS = 2048  # RFC 7518, 3.3
_PUBLIC_MEMBERS = ("crv", "e", "kty", "n", "x", "y")  # those of a thumbprint: RFC 7638, 3.2


class SigningKey:
    def __init__(self, file: Path, password: SecretTable | None, key_id: str | None) -> None:
        """Raises ValueError."""
        try:
            import jwt
            from cryptography.exceptions import UnsupportedAlgorithm
            from cryptography.hazmat.primitives.asymmetric import ec, rsa
            from cryptography.hazmat.primitives.serialization import load_pem_private_key
        except ImportError:
            raise ValueError("signing needs PyJWT: pip install '.[smart]'") from None
        pem = SecretTable.model_construct(file=file).read().encode()
        phrase = password.read().encode() if password else None
        try:
            key = load_pem_private_key(pem, phrase)
        except TypeError:
            cause = "is not encrypted, so drop" if password else "is encrypted, so set"
            raise ValueError(f"{file} {cause} key_password") from None
        except (ValueError, UnsupportedAlgorithm):
            raise ValueError(f"{file} is no private key in PEM form, or a wrong password") from None
        if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= _MIN_RSA_BITS:
            self._algorithm = "RS384"
        elif isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP384R1):
            self._algorithm = "ES384"
        else:
            raise ValueError(f"{file} must be RSA of {_MIN_RSA_BITS} bits or more, or EC on P-384")
        self._key = key
        jwk = json.loads(jwt.get_algorithm_by_name(self._algorithm).to_jwk(key.public_key()))
        self._public = {name: jwk[name] for name in _PUBLIC_MEMBERS if name in jwk}
        digest = hashlib.sha256(json.dumps(self._public, separators=(",", ":")).encode()).digest()
        self._id = key_id or base64.urlsafe_b64encode(digest).decode().rstrip("=")

    @property
    def public_jwk(self) -> dict[str, str]:
        return self._public | {"kid": self._id, "alg": self._algorithm, "use": "sig"}

    def sign(self, claims: dict[str, Any], jwks_url: str | None) -> str:
        import jwt

        headers = {"typ": "JWT", "kid": self._id} | ({"jku": jwks_url} if jwks_url else {})
        return jwt.encode(claims, self._key, self._algorithm, headers)
