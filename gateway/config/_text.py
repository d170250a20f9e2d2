"""Reading text files as people really save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from gateway.model._errors import UserError

MAX_TOML_BYTES = 16 * 1024 * 1024

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_LOOK_ALIKES = {
    "\u201c": "curly quotes",
    "\u201d": "curly quotes",
    "\u2018": "curly quotes",
    "\u2019": "curly quotes",
    "\u00a0": "a non-breaking space",
    "\u200b": "a zero-width space",
    "\u3000": "a full-width space",
    "\uff1d": "a full-width equals sign",
}


def detect_encoding(head: bytes) -> tuple[str, int]:
    """The encoding that the first bytes of a text show, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0:16:2], head[1:16:2]
    if len(odd) == 8 and not any(odd) and all(even):
        return "utf-16-le", 0
    if len(odd) == 8 and not any(even) and all(odd):
        return "utf-16-be", 0
    return "utf-8", 0


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise UserError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB")
    encoding, mark_length = detect_encoding(data)
    try:
        text = data[mark_length:].decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}: line {line} is not {encoding}; save the file as UTF-8") from None
    # Ctrl-Z is the end-of-file mark of some Windows tools.
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UserError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise UserError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, message: str) -> str:
    number = message.partition("at line ")[2].partition(",")[0]
    if not number.isdigit():
        return ""
    line = text.split("\n")[int(number) - 1]
    for character, name in _LOOK_ALIKES.items():
        if character in line:
            return f"; that line has {name}, so retype it in a plain text editor"
    if "\\" in line:
        return "; put text with a backslash in 'single quotes'"
    return '; text needs "quotes"' if "Invalid value" in message or "newline" in message else ""


def merged(base: dict[str, Any], override: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; any other value replaces the one beneath it."""
    return base | {
        key: merged(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in override.items()
    }


def shipped_folder(name: str) -> Path:
    """`devices` or `mappings`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def toml_files(folder: Path | None) -> dict[str, Path]:
    if folder is None:
        return {}
    if not folder.is_dir():
        raise UserError(f"{folder}: no such folder")
    return {
        path.stem: path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() == ".toml" and not path.name.startswith(".")
    }
