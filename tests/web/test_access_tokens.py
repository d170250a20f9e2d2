"""`vitalgate token`, and the [web] table."""

import hashlib
import json
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from gateway.cli._main import main
from gateway.config._site import load_site
from gateway.config._web import WebTable
from gateway.model._errors import UserError
from gateway.web import _tokens
from tests.service.rig import configure
from tests.support.needs import ROOT
from tests.support.web import idle_device, new_token


@pytest.fixture
def token(tmp_path, capsys):
    config = configure(tmp_path, [idle_device(tmp_path)], ())

    def run(action, *arguments):
        return main(["token", action, str(config), *arguments]), *capsys.readouterr()

    return run


def site_with(folder, **web):
    return load_site(configure(folder, [idle_device(folder)], (), web=web))


def test_a_token_is_shown_once_and_kept_as_a_hash(tmp_path, token):
    status, secret, _ = token("create", "ana", "--role", "operator", "--expires", "90d")
    file = tmp_path / "state/tokens.json"
    (stored,) = json.loads(file.read_text())["tokens"]
    assert (status, stored["sha256"]) == (0, hashlib.sha256(secret.strip().encode()).hexdigest())
    assert (file.stat().st_mode & 0o777, file.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    (listed,) = json.loads(token("list", "--json")[1])
    created, expires = (datetime.fromisoformat(listed.pop(k)) for k in ("created", "expires"))
    assert expires - created == timedelta(days=90)
    assert listed == {"name": "ana", "role": "operator", "expired": False}
    assert token("list")[1].splitlines()[1].split()[:2] == ["ana", "operator"]
    assert secret.strip()[3:] not in file.read_text()
    assert "it was the last" in token("revoke", " ANA ")[2]
    assert "No token is left" in token("list")[2]


def test_version_1_of_the_file_stays_readable(tmp_path):
    (tmp_path / "tokens.json").write_text(
        f'{{"version": 1, "tokens": [{{"name": "ana", "role": "viewer", "sha256": "{"ab" * 32}",'
        '"created": "2026-03-01T08:00:00Z", "expires": "2026-04-01T08:00:00Z"}]}'
    )
    (found,) = _tokens.read_tokens(tmp_path)
    assert (found.name, found.expires) == ("ana", datetime(2026, 4, 1, 8, tzinfo=UTC))


def test_mistakes_are_named_and_change_nothing(tmp_path, token):
    assert token("revoke", "ana")[0] == 2
    assert not (tmp_path / "state/tokens.json").exists()
    token("create", "ana")
    before = (tmp_path / "state/tokens.json").read_bytes()
    for arguments, cause in (
        (["Ana"], "there is a token named"),
        (["Local"], "means no token"),
        *(([name], "a name starts") for name in ("", "=1+1", "a\x1b[2J", "a" * 65)),
        *(
            (["bo", "--expires", when], "--expires must")
            for when in (
                "0d",
                "90",
                "",
                "2020-01-01T00:00Z",
                "2999-01-01",
                "9999-12-31T23:59-10:00",
            )
        ),
    ):
        status, output, errors = token("create", *arguments)
        assert (status, output, cause in errors) == (2, "", True), arguments
    assert (tmp_path / "state/tokens.json").read_bytes() == before


def test_a_damaged_file_is_not_overwritten(tmp_path, token):
    token("create", "ana")
    (tmp_path / "state/tokens.json").write_text("{")
    for arguments in (["create", "bo"], ["list"], ["revoke", "ana"]):
        assert "tokens.json is damaged" in token(*arguments)[2]
    assert (tmp_path / "state/tokens.json").read_text() == "{"


def test_a_failed_write_keeps_the_old_file_and_shows_no_token(tmp_path, token, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    token("create", "ana")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert token("create", "bo")[:2] == (2, "")
    token("create", "cy")
    assert [each.name for each in _tokens.read_tokens(tmp_path / "state")] == ["ana", "cy"]


def test_commands_at_the_same_time_lose_nothing(tmp_path, token):
    config = str(tmp_path / "site.toml")
    with ThreadPoolExecutor(8) as pool:
        assert not any(pool.map(main, (["token", "create", config, f"{n}"] for n in range(8))))
    assert len(_tokens.read_tokens(tmp_path / "state")) == 8


@pytest.mark.parametrize(
    "web",
    [{"listen": each} for each in ("0.0.0.0:8080", "[::]:8080", "gateway.test:8080")]
    + [{"listen": "8080", "hosts": ["gateway.test"]}],
)
def test_other_machines_are_let_in_only_once_there_is_a_token(tmp_path, capsys, web):
    site = site_with(tmp_path, **web)
    assert main(["run", str(site.path), "--check"]) == 2
    assert f"`vitalgate token create {site.path} NAME --role" in capsys.readouterr().err
    new_token(tmp_path, "ana")
    assert main(["run", str(site.path), "--check"]) == 0
    assert any("plain text" in each for each in site.warnings) == ("hosts" not in web)


@pytest.mark.parametrize("listen", ["8080", ":8080", "localhost:8080", "[::1]:8080"])
def test_loopback_needs_no_token_and_draws_no_warning(tmp_path, listen):
    _tokens.check_authentication(site := site_with(tmp_path, listen=listen))
    assert (site.web.endpoint.is_loopback, site.web.warnings) == (True, [])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"listen": "console"}, "web.listen: must give a port"),
        ({"hosts": ["https://gateway.test"]}, r"web.hosts\[1\]: must be a name"),
        ({"hosts": ["*"]}, "must be a name"),
        ({"allow": ["ward"]}, "must be an address"),
        ({"tls.cert": "absent.pem"}, "web.tls: cert: cannot read"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, keys, cause):
    with pytest.raises(UserError, match=cause):
        site_with(tmp_path, **{"listen": "8080"} | keys)


def test_every_key_is_documented():
    page = (ROOT / "docs/access.md").read_text()
    assert [key for key in WebTable.model_fields if f"| `{key}` |" not in page] == []
