"""Credentials and TLS towards a FHIR server."""

import base64
import hashlib
import json
import logging
import sys
import time
import traceback
from argparse import Namespace
from functools import cache
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils

from gateway.cli import _jwks
from gateway.config._auth import AuthTable
from gateway.config._checking import checked
from gateway.config._destinations import DestinationTable
from gateway.destinations._transport import Refused, Unavailable, Unreached
from gateway.journal._outbox import Counts
from gateway.model._errors import UserError
from tests.support import wire
from tests.support.bedside import Bedside
from tests.support.certificates import Authority
from tests.support.fhir_server import connected, fhir_server, outcome, sending
from tests.support.receivers import until
from tests.support.running import DEVICE, delivering, destination, toml

SECRET = {"env": "EHR_SECRET"}
DISCOVERY = "/fhir/.well-known/smart-configuration"


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("EHR_SECRET", "open sesame")


class Issuer:
    """Gives out tokens at /token, and lets only the last one in."""

    def __init__(self, server, **fields):
        self.asked, self.valid, self.trouble = [], None, None
        self._fields = {"token_type": "Bearer", "expires_in": 100} | fields
        self.url = f"{server.origin}/token"
        self.auth = {"type": "oauth2", "token_url": self.url, "client_id": "gw 1"}
        self.auth["client_secret"] = SECRET
        server.guard = self.guard

    def guard(self, request):
        if request.path == DISCOVERY:
            return 200, {"token_endpoint": self.url}
        if request.path != "/token":
            return (
                None if request.headers["authorization"] == f"Bearer {self.valid}" else (401, b"")
            )
        self.asked.append(request)
        if self.trouble:
            return self.trouble
        self.valid = f"eyJhbGciOi.{len(self.asked)}.c2lnbmF0dXJl"
        return 200, {"access_token": self.valid} | self._fields


@cache
def private_key(kind):
    if kind.startswith("RS"):
        return rsa.generate_private_key(65537, 2048 if kind == "RS384" else 1024)
    return ec.generate_private_key(ec.SECP384R1() if kind == "ES384" else ec.SECP256R1())


def smart(folder, kind="ES384", password=None, **keys):
    lock = serialization.BestAvailableEncryption(password) if password else None
    pem = private_key(kind).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        lock or serialization.NoEncryption(),
    )
    (folder / "key.pem").write_bytes(pem)
    return {"type": "smart", "client_id": "gw", "key": str(folder / "key.pem")} | keys


def unpadded(text):
    return base64.urlsafe_b64decode(text + "==")


def verified(assertion, jwk):
    """The header and the claims, checked by RFC 7515 and 7518 without a JWT library."""
    signed, _, signature = assertion.rpartition(".")
    signature = unpadded(signature)
    number = {name: int.from_bytes(unpadded(jwk[name])) for name in "nexy" if name in jwk}
    if jwk["kty"] == "RSA":
        key = rsa.RSAPublicNumbers(number["e"], number["n"]).public_key()
        key.verify(signature, signed.encode(), padding.PKCS1v15(), hashes.SHA384())
    else:
        key = ec.EllipticCurvePublicNumbers(number["x"], number["y"], ec.SECP384R1()).public_key()
        der = utils.encode_dss_signature(*map(int.from_bytes, (signature[:48], signature[48:])))
        key.verify(der, signed.encode(), ec.ECDSA(hashes.SHA384()))
    return [json.loads(unpadded(part)) for part in signed.split(".")]


async def test_basic_is_that_of_rfc_7617():
    auth = {"type": "basic", "username": "Aladdin", "password": SECRET}
    async with connected(auth=auth) as (server, sender):
        await sender.send()
    assert server.requests[0].headers["authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="


async def test_a_token_file_can_be_replaced_or_missing_for_a_while(tmp_path):
    file = tmp_path / "token"
    async with connected(auth={"type": "bearer", "token": {"file": str(file)}}) as (server, sender):
        error = await sender.failure()
        assert type(error) is Unreached and "auth.token: cannot read" in str(error)
        for text in ("first\r\n", "Bearer second"):
            file.write_text(text)
            await sender.send()
        file.write_text("third\r\nX-Other: fourth")
        assert (
            str(await sender.failure()) == "auth.token: must be one line of ASCII, without spaces"
        )
    sent = [each.headers["authorization"] for each in server.requests]
    assert sent == ["Bearer first", "Bearer second"]


@pytest.mark.parametrize("how", ["basic", "post"])
async def test_client_credentials_are_those_of_rfc_6749(how):
    async with fhir_server() as server:
        issuer = Issuer(server)
        auth = issuer.auth | {"client_auth": how, "scope": "a/*.c b&c"}
        async with sending(server.url, auth=auth) as sender:
            await sender.send()
    (asked,) = issuer.asked
    form = {"grant_type": "client_credentials", "scope": "a/*.c b&c"}
    header = "Basic " + base64.b64encode(b"gw+1:open+sesame").decode()
    if how == "post":
        form, header = form | {"client_id": "gw 1", "client_secret": "open sesame"}, None
    assert (asked.form, asked.headers.get("authorization")) == (form, header)


@pytest.mark.parametrize(("stated", "renewal_s"), [(100, 80), ("100", 80), (None, 240)])
async def test_a_token_is_kept_and_renewed_before_it_expires(stated, renewal_s):
    async with fhir_server() as server:
        issuer, counts = Issuer(server, expires_in=stated), []
        async with sending(server.url, auth=issuer.auth) as sender:
            for sender.now_s in (0, renewal_s - 1, renewal_s):
                await sender.send()
                counts.append(len(issuer.asked))
    assert (counts, len(server.requests)) == ([1, 1, 2], 5)


async def test_a_token_serves_until_it_expires_while_its_issuer_is_down():
    async with fhir_server() as server:
        issuer = Issuer(server)
        async with sending(server.url, auth=issuer.auth) as sender:
            await sender.send()
            issuer.trouble, sender.now_s = (503, b"", {"Retry-After": 9}), 99
            await sender.send()
            sender.now_s = 100
            error = await sender.failure()
    assert (type(error), error.retry_after_s) == (Unreached, 9)


async def test_a_401_renews_the_token_once():
    async with fhir_server() as server:
        issuer = Issuer(server)
        async with sending(server.url, auth=issuer.auth) as sender:
            await sender.send()
            issuer.valid = "revoked"
            await sender.send()
            assert len(issuer.asked) == 2
            server.guard = lambda r: issuer.guard(r) if r.path == "/token" else (401, b"")
            assert type(await sender.failure()) is Unavailable
            assert len(issuer.asked) == 3


@pytest.mark.parametrize("status", [401, 403])
async def test_a_lasting_denial_makes_no_dead_letter(tmp_path, monkeypatch, status):
    monkeypatch.setattr("gateway.model._backoff._FIRST_S", 0.001)
    monkeypatch.setattr("gateway.destinations._suspicion._FIRST_WAIT_S", 0)
    async with fhir_server() as server:
        server.script.extend([(status, outcome("security"))] * 4)
        auth = {"type": "basic", "username": "u", "password": SECRET}
        table = destination(server.url, auth=auth, device_model="none")
        async with delivering(tmp_path, table, Bedside().send(wire.masimo())[-1:]) as (
            _,
            counts,
            _,
        ):
            await until(lambda: not counts().waiting)
            assert counts() == Counts(delivered=1)
    assert all("authorization" in each.headers for each in server.requests)


@pytest.mark.parametrize("kind", ["RS384", "ES384"])
async def test_the_smart_assertion_verifies_against_the_printed_key_set(tmp_path, capsys, kind):
    auth, authority = smart(tmp_path, kind), Authority(tmp_path)
    async with fhir_server(authority.server_context(mutual=True)) as server:
        issuer, started_s = Issuer(server), time.time()
        async with sending(server.url, auth=auth, tls=authority.table()) as sender:
            for sender.now_s in (0, 100):
                await sender.send()
    config = tmp_path / "site.toml"
    table = "[destination.auth]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in auth.items())
    config.write_text(toml([DEVICE | {"link": "file://-"}], [destination(server.url)]) + table)
    assert _jwks.execute(Namespace(config=config)) == 0
    (jwk,) = json.loads(capsys.readouterr().out)["keys"]
    members = ("e", "kty", "n") if kind == "RS384" else ("crv", "kty", "x", "y")
    assert jwk.keys() == {*members, "kid", "alg", "use"}
    canonical = "{" + ",".join(f'"{name}":"{jwk[name]}"' for name in members) + "}"
    assert unpadded(jwk["kid"]) == hashlib.sha256(canonical.encode()).digest()

    nonces = set()
    for form in (each.form for each in issuer.asked):
        header, claims = verified(form.pop("client_assertion"), jwk)
        assert header == {"alg": kind, "typ": "JWT", "kid": jwk["kid"]}
        assert started_s < claims.pop("exp") <= time.time() + 300
        nonces.add(claims.pop("jti"))
        assert claims == {"iss": "gw", "sub": "gw", "aud": issuer.url}
        assert form == {
            "grant_type": "client_credentials",
            "scope": "system/Observation.cus",
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        }
    assert len(nonces) == 2


async def test_smart_with_an_encrypted_key_and_a_token_url_of_another_origin(tmp_path):
    async with fhir_server() as server, fhir_server() as other:
        issuer = Issuer(other)
        server.guard = issuer.guard
        keys = {"key_id": "k1", "jwks_url": f"{other.origin}/jwks", "key_password": SECRET}
        auth = smart(tmp_path, password=b"open sesame", **keys)
        async with sending(server.url, auth=auth) as sender:
            assert "another origin" in str(await sender.failure())
            assert other.requests == []
        async with sending(server.url, auth=auth | {"token_url": issuer.url}) as sender:
            await sender.send()
    header = json.loads(unpadded(issuer.asked[0].form["client_assertion"].split(".")[0]))
    assert (header["kid"], header["jku"]) == ("k1", keys["jwks_url"])


@pytest.mark.parametrize(
    ("kind", "password", "words"),
    [("RS-short", None, "2048 bits"), ("ES256", None, "P-384"), ("ES384", b"x", "key_password")],
)
def test_a_key_that_will_not_do_is_named_by_the_check(tmp_path, kind, password, words):
    with pytest.raises(ValueError, match=f"^key: .*{words}"):
        AuthTable(**smart(tmp_path, kind, password)).check_secrets()


def test_smart_without_its_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jwt", None)
    with pytest.raises(ValueError, match=r"pip install '\.\[smart\]'"):
        AuthTable(**smart(tmp_path)).check_secrets()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"type": "basic", "username": "u"}, "needs password"),
        ({"type": "bearer", "token": SECRET, "scope": "x"}, "scope does not apply"),
        ({"type": "bearer", "token": "sesame"}, "a secret does not go in this file"),
        ({"type": "oauth2", "token_url": "https://u:sesame@127.0.0.1/t"}, "no user name"),
    ],
)
def test_a_mistake_in_the_table_is_named_without_the_secret(table, words):
    with pytest.raises(UserError, match=words) as raised:
        checked(AuthTable, table, "site.toml")
    assert "sesame" not in str(raised.value)


@pytest.mark.parametrize(
    ("auth", "words"),
    [
        ({"type": "basic", "username": "a:b", "password": SECRET}, "username.*no colon"),
        (
            {
                "type": "oauth2",
                "token_url": "http://127.0.0.1/t",
                "client_id": "gw",
                "client_secret": SECRET,
            },
            "token_url must start with https://",
        ),
    ],
)
def test_credentials_that_could_never_be_sent_are_refused_on_loading(auth, words):
    table = {"name": "ehr", "format": "fhir", "url": "https://127.0.0.1/fhir", "auth": auth}
    with pytest.raises(UserError, match=words):
        checked(DestinationTable, table, "site.toml")


@pytest.mark.parametrize("path", ["/token", "/fhir"])
async def test_no_redirect_is_followed(path):
    async with fhir_server() as server, fhir_server() as other:
        issuer, moved = Issuer(server), (307, b"", {"Location": other.url})
        server.guard = lambda request: moved if request.path == path else issuer.guard(request)
        async with sending(server.url, auth=issuer.auth) as sender:
            error = await sender.failure()
    assert isinstance(error, Unavailable) and "HTTP 307" in str(error)
    assert other.requests == []


async def test_no_secret_goes_in_plain_text_for_an_https_server(tmp_path):
    authority = Authority(tmp_path)
    async with fhir_server(authority.server_context()) as server, fhir_server() as plain:
        with pytest.raises(UserError, match=r"token_url.*https://"):
            keys = {"auth": Issuer(plain).auth, "tls": {"ca": authority.ca}}
            async with sending(server.url, **keys) as sender:
                await sender.send()
    assert plain.requests == server.requests == []


@pytest.mark.parametrize("where", ["refusal", "status line", "token endpoint", "location"])
async def test_an_echoed_secret_is_shown_nowhere(monkeypatch, caplog, where):
    monkeypatch.setenv("EHR_SECRET", secret := 'hunter2"x\n&swordfish')
    caplog.set_level(logging.INFO)
    async with fhir_server() as server:
        issuer = Issuer(server)
        async with sending(server.url, auth=issuer.auth) as sender:
            await sender.send()
            basic = issuer.asked[0].headers["authorization"]
            echo = f"got {secret} and {basic} and {issuer.valid[:14]}... {issuer.valid}"

            async def garbage(writer):
                writer.write(f"{echo}\r\n\r\n".encode())

            if where == "location":
                entry = {"response": {"status": "201", "location": f"Observation/{issuer.valid}"}}
                server.script.append((200, {"entry": [entry] * 3}))
                shown = await sender.send()
            else:
                if where == "token endpoint":
                    sender.now_s, issuer.trouble = 100, (400, {"error": echo})
                else:
                    server.script.append(
                        (400, outcome("invalid", echo)) if where == "refusal" else garbage
                    )
                error = await sender.failure()
                assert isinstance(error, Refused) == (where == "refusal")
                shown = "".join(traceback.format_exception(error)) + getattr(error, "reason", "")
    for part in ("hunter2", "swordfish", basic[6:16], "eyJhbGci", "c2lnbmF0"):
        assert part not in shown + caplog.text
    assert ("got [hidden] and Basic [hidden]" in shown) == (where == "refusal")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("another authority", "CERTIFICATE_VERIFY_FAILED"),
        ("another name", "another name"),
        ("expired", "expired"),
        ("no client certificate", ""),
        ("plain text", ""),
    ],
)
async def test_tls_that_fails_lets_nothing_through(tmp_path, fault, words):
    ours = Authority(tmp_path)
    context = (Authority(tmp_path) if fault == "another authority" else ours).server_context(
        "other.test" if fault == "another name" else "127.0.0.1",
        expired=fault == "expired",
        mutual=fault == "no client certificate",
    )
    async with fhir_server(None if fault == "plain text" else context) as server:
        url = server.url.replace("http:", "https:")
        timeout = "300ms" if fault == "plain text" else "10s"
        async with sending(url, tls={"ca": ours.ca}, ack_timeout=timeout) as sender:
            error = await sender.failure()
    assert isinstance(error, Unavailable) and words in str(error)
    assert server.requests == []


async def test_plain_http_to_a_tls_port_gets_a_hint(tmp_path):
    async with (
        fhir_server(Authority(tmp_path).server_context()) as server,
        sending(server.url.replace("https:", "http:")) as sender,
    ):
        error = await sender.failure()
    assert isinstance(error, Unavailable) and "it may expect TLS" in str(error)


async def test_a_renewed_client_certificate_is_taken_up(tmp_path):
    authority = Authority(tmp_path)
    tls = authority.table(expired=True)
    async with (
        fhir_server(authority.server_context(mutual=True)) as server,
        sending(server.url, tls=tls) as sender,
    ):
        assert isinstance(await sender.failure(), Unavailable)
        for key, renewed in authority.issue().items():
            Path(renewed).replace(tls[key])  # noqa: ASYNC240
        await sender.send()
