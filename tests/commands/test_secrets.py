"""Secrets, certificates and allow-lists, as a site saves and types them."""

import os
import ssl
import sys
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gateway.cli._main import main
from gateway.config._checking import checked
from gateway.config._security import MAX_SECRET_BYTES, SecretTable, TlsTable, is_allowed
from gateway.config._signing_key import SigningKey
from gateway.model._errors import UserError
from tests.support.certificates import Authority
from tests.support.running import DEVICE, toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n\r\n"])
def test_a_secret_is_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "secret").write_bytes(f"pä ss{end}".encode(encoding))
    assert checked(SecretTable, {"file": "secret"}, tmp_path / "site.toml").read() == "pä ss"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda _: None, "cannot read .*No such file"),
        (lambda path: path.write_text(" \n"), "is empty"),
        (lambda path: path.write_bytes(b"sesam\xe9"), "not UTF-8"),
        (lambda path: path.write_bytes("sesame".encode("utf-16-le")), "not UTF-8"),
        (lambda path: path.write_bytes(b"x" * (MAX_SECRET_BYTES + 1)), "is over 65536 bytes"),
        (os.mkfifo, "not a file"),
        (os.mkdir, "not a file"),
    ],
)
def test_a_file_that_holds_no_secret(tmp_path, make, words):
    make(tmp_path / "secret")
    with pytest.raises(ValueError, match=words):
        SecretTable(file=str(tmp_path / "secret")).read()


@pytest.mark.parametrize(("value", "words"), [("", "EHR_X is not set"), ("a\udce9", "not UTF-8")])
def test_a_variable_that_holds_no_secret(monkeypatch, value, words):
    monkeypatch.setenv("EHR_X", value)
    with pytest.raises(ValueError, match=words):
        SecretTable(env="EHR_X").read()


@pytest.mark.parametrize("table", [{}, {"env": "A", "file": "b"}, {"env": "sesame!"}])
def test_a_secret_has_one_proper_source(table):
    with pytest.raises(UserError, match="env") as raised:
        checked(SecretTable, table, "site.toml")
    assert "sesame" not in str(raised.value)


@pytest.mark.parametrize("form", ["utf-8", "utf-8-sig", "utf-16", "der"])
def test_a_private_authority_is_the_only_one_however_it_was_saved(tmp_path, form):
    path = Path(Authority(tmp_path).ca)
    pem = path.read_text()
    der = ssl.PEM_cert_to_DER_cert(pem)
    path.write_bytes(der if form == "der" else pem.replace("\n", "\r\n").encode(form))
    context = TlsTable(ca=str(path)).client_context()
    assert context.get_ca_certs(binary_form=True) == [der]
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)


def test_files_that_do_not_fit_are_named(tmp_path):
    authority, empty = Authority(tmp_path), tmp_path / "empty"
    files = authority.table()
    empty.touch()
    other_kind = tmp_path / "ed25519.key"
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    other_kind.write_bytes(
        Ed25519PrivateKey.generate().private_bytes(*form, serialization.NoEncryption())
    )
    for change, words in [
        ({"ca": files["key"]}, "^ca: .* holds no certificate"),
        ({"ca": str(empty)}, "^ca: .* holds no certificate"),
        ({"key": str(tmp_path / "none")}, "^key: cannot read"),
        ({"key": authority.issue()["key"]}, "the key is another's"),
        ({"key": str(other_kind)}, "the key is another's"),
        ({"cert": files["key"]}, "^cert: .* holds no certificate in PEM form; convert"),
        ({"key": files["cert"]}, "^key: .* holds no private key in PEM form; convert"),
        ({"key": None}, "^cert: .* holds no private key in PEM form; set key"),
        ({"key_password": {"file": str(empty)}}, "^key_password: .* is empty"),
    ]:
        with pytest.raises(ValueError, match=words):
            TlsTable(**files | change).client_context()


def test_an_encrypted_key_needs_its_password_and_a_ca_demands_a_client(tmp_path, monkeypatch):
    files = Authority(tmp_path).table()
    key = serialization.load_pem_private_key(Path(files["key"]).read_bytes(), None)
    lock = serialization.BestAvailableEncryption(b"sesame")
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    Path(files["key"]).write_bytes(pem)
    with pytest.raises(ValueError, match=r"^key: .* is encrypted; set key_password"):
        TlsTable(**files).server_context()
    monkeypatch.setenv("EHR_X", "barley")
    with pytest.raises(ValueError, match=r"^key_password: a wrong password"):
        TlsTable(**files, key_password={"env": "EHR_X"}).server_context()
    monkeypatch.setenv("EHR_X", "sesame")
    context = TlsTable(**files, key_password={"env": "EHR_X"}).server_context()
    assert context.verify_mode == ssl.CERT_REQUIRED


@pytest.mark.parametrize(
    ("host", "allow", "expected"),
    [
        ("10.1.2.3", None, True),
        ("10.1.2.3", [], False),
        ("10.1.2.3", ["::/0", "10.1.2.0/24"], True),
        ("10.1.3.3", ["10.1.2.0/24"], False),
        ("::ffff:10.1.2.3", ["10.1.2.0/24"], True),
        ("fe80::1%eth0", ["fe80::/10"], True),
    ],
)
def test_the_allow_list(host, allow, expected):
    assert is_allowed(host, allow) == expected


@pytest.mark.parametrize("listener", ["adt", "web"])
@pytest.mark.parametrize("tls", ["{}", '{ cert = "only-the-service-has.pem" }'])
def test_only_running_needs_a_listeners_certificate(tmp_path, capsys, listener, tls):
    text = toml([DEVICE | {"link": "tcp://127.0.0.1:9"}], [])
    (tmp_path / "site.toml").write_text(f'{text}\n[{listener}]\nlisten = "2576"\ntls = {tls}\n')
    config = str(tmp_path / "site.toml")
    assert main(["run", config, "--check"]) == 2
    assert f"site.toml: {listener}.tls: cert: " in capsys.readouterr().err
    assert main(["patients", "discard", config, "--all-devices", "--until", "now"]) == 0
    assert main(["queue", config]) == 0
    assert main(["backup", config, str(tmp_path / "copy")]) == 0
    assert main(["token", "list", config]) == 0


def test_signing_without_its_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jwt", None)
    with pytest.raises(ValueError, match=r"pip install '\.\[smart\]'"):
        SigningKey(tmp_path / "smart.key", None, None)
