"""The token file in the state folder. That it exists is what turns authentication on."""

import fcntl
import hashlib
import os
import secrets
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import orjson
from pydantic import AwareDatetime, Field, ValidationError

from gateway.config._checking import Table, Text
from gateway.config._site import Site
from gateway.config._text import read_text
from gateway.config._web import is_loopback
from gateway.model._errors import UserError, describe

FILE_NAME = "tokens.json"
MAX_TOKENS = 1000
LOCAL_USER = "local"  # everybody, until there is a token

_VERSION = 1
_MAX_FILE_BYTES = 2**20
_PREFIX = "vg_"  # for secret scanners, and so that no token starts with a hyphen

Role = Literal["viewer", "operator"]


class Token(Table):
    name: Text
    role: Role
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    created: AwareDatetime
    expires: AwareDatetime | None

    def has_expired(self, now_ms: int) -> bool:
        return self.expires is not None and self.expires.timestamp() * 1000 <= now_ms


class _File(Table):
    version: Literal[1]
    tokens: Annotated[list[Token], Field(max_length=MAX_TOKENS)]


def new_secret() -> str:
    return _PREFIX + secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    """256 random bits cannot be guessed, so a salt or a slow hash would add nothing."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def version_of(folder: Path) -> tuple[int, ...] | None:
    """Differs after each change. None only if the file is certainly not there."""
    path = folder / FILE_NAME
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return () if path.is_symlink() else None
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_tokens(folder: Path) -> list[Token]:
    """Raises UserError."""
    path = folder / FILE_NAME
    if version_of(folder) is None:
        return []
    try:
        text = read_text(path, _MAX_FILE_BYTES) if path.is_file() else ""  # a pipe would block
        return _File.model_validate_json(text).tokens
    except OSError as error:
        raise UserError(f"{path}: {describe(error)}") from None
    except ValidationError as error:
        if any(e["loc"] == ("version",) and type(e["input"]) is int for e in error.errors()):
            raise UserError(f"{path} is of another release; this one reads version 1") from None
        raise UserError(f"{path} is damaged; restore it, or delete it and make new ones") from None


@contextmanager
def changing(folder: Path) -> Iterator[list[Token]]:
    """Saves what is done to the list, whole or not at all, and one command at a time."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX)
            tokens = read_tokens(folder)
            yield tokens
            _write(folder, tokens)
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        hint = "; run this as the gateway's user" if isinstance(error, PermissionError) else ""
        raise UserError(f"{folder}: cannot keep tokens here: {describe(error)}{hint}") from None


def _write(folder: Path, tokens: list[Token]) -> None:
    content = {"version": _VERSION, "tokens": [each.model_dump(mode="json") for each in tokens]}
    draft = folder / "tokens.draft"
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        if os.geteuid() == 0:  # under sudo; the gateway's own user has to read it
            owner = folder.stat()
            os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
        file.write(orjson.dumps(content, option=orjson.OPT_INDENT_2) + b"\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / FILE_NAME)


def check_authentication(site: Site) -> None:
    """Raises UserError if other machines could reach a listener that asks for no token."""
    if version_of(site.state) is None:
        check_is_local(site)


def check_is_local(site: Site) -> None:
    if not site.web:
        return
    if not site.web.endpoint.is_loopback:
        key, other_way = "listen", f'write listen = "{site.web.endpoint.port}"'
    elif not all(map(is_loopback, site.web.hosts)):
        key, other_way = "hosts", "remove hosts"
    else:
        return
    raise UserError(
        f"{site.path}: web.{key} lets other machines in, and there is no token. Make one with "
        f"`vitalgate token create {shlex.quote(str(site.path))} NAME --role operator`, "
        f"or {other_way} for this machine alone, or remove [web] to have no console"
    )
