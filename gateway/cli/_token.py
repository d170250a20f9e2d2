"""vitalgate token"""

import json
import re
import sys
import unicodedata
from argparse import Namespace
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gateway.cli._columns import plain, print_columns
from gateway.config._site import read_site
from gateway.model._errors import UserError
from gateway.web import _tokens as tokens

_MAX_NAME_LENGTH = 64


def execute(arguments: Namespace) -> int:
    folder, now = read_site(arguments.config).state, datetime.now(UTC).replace(microsecond=0)
    if arguments.action == "list":
        _list(folder, now, arguments.json)
        return 0
    name = unicodedata.normalize("NFC", arguments.name.strip())
    if arguments.action == "create":
        _create(folder, name, arguments.role, now, _expiry(arguments.expires, now))
    else:
        _revoke(folder, name)
    return 0


def _expiry(text: str | None, now: datetime) -> datetime | None:
    if text is None:
        return None
    with suppress(ValueError, OverflowError):
        if match := re.fullmatch(r"([0-9]{1,5}) ?([dh])", text.strip().lower()):
            moment = now + timedelta(hours=int(match[1]) * (24 if match[2] == "d" else 1))
        else:
            moment = datetime.fromisoformat(text.strip())
        if moment.tzinfo and moment > now:
            return moment.astimezone(UTC)
    raise UserError("--expires must lie ahead: like 90d, 12h, or 2040-03-01T08:00+01:00")


def _named(known: list[tokens.Token], name: str) -> tokens.Token | None:
    return next((each for each in known if each.name.casefold() == name.casefold()), None)


def _create(
    folder: Path, name: str, role: tokens.Role, now: datetime, expires: datetime | None
) -> None:
    if not (name[:1].isalnum() and name.isprintable() and len(name) <= _MAX_NAME_LENGTH):
        raise UserError(
            f"a name starts with a letter or digit, and has up to {_MAX_NAME_LENGTH} characters"
        )
    if name.casefold() == tokens.LOCAL_USER:
        raise UserError(f'in the audit trail, "{tokens.LOCAL_USER}" means no token; choose another')
    secret, is_first = tokens.new_secret(), tokens.version_of(folder) is None
    with tokens.changing(folder) as known:
        if _named(known, name):
            raise UserError(f'there is a token named "{name}"; revoke it, or choose another name')
        if len(known) >= tokens.MAX_TOKENS:
            raise UserError(f"there are {tokens.MAX_TOKENS} tokens, which is the limit")
        digest = tokens.digest(secret)
        known.append(
            tokens.Token(name=name, role=role, sha256=digest, created=now, expires=expires)
        )
    print(secret)
    news = " From now on, the console and the API need a token." if is_first else ""
    print(f"{name} is {'an' if role == 'operator' else 'a'} {role}. ", end="", file=sys.stderr)
    print(f"Keep the token: it cannot be shown again.{news}", file=sys.stderr)


def _revoke(folder: Path, name: str) -> None:
    with tokens.changing(folder) as known:
        if not (token := _named(known, name)):
            raise UserError("there is no token of that name; see `vitalgate token list`")
        known.remove(token)
    last = "" if known else "; it was the last, so nobody can use the console or the API"
    print(f"{plain(token.name)}: revoked{last}", file=sys.stderr)


def _list(folder: Path, now: datetime, as_json: bool) -> None:
    found = [
        each.model_dump(mode="json", exclude={"sha256"})
        | {"expired": each.has_expired(round(now.timestamp() * 1000))}
        for each in tokens.read_tokens(folder)
    ]
    if as_json:
        print(json.dumps(found, indent=2))
    elif found:
        rows = [
            (e["name"], e["role"], e["created"], e["expires"] or "never", "expired" * e["expired"])
            for e in found
        ]
        print_columns([("NAME", "ROLE", "CREATED", "EXPIRES", ""), *rows])
    elif tokens.version_of(folder) is None:
        print("No token has been made, so none is needed on loopback.", file=sys.stderr)
    else:
        print("No token is left, so nobody can use the console or the API.", file=sys.stderr)
