"""Takes our secrets out of a server's words, should it echo them whole, cut short or escaped."""

from itertools import groupby
from urllib.parse import quote, quote_plus

import orjson

_REMEMBERED = 16
_TELLTALE = 8  # so many characters in a row of a secret are hidden
_MAX_TEXT = 1000


class Redactor:
    def __init__(self) -> None:
        self._secrets: dict[str, None] = {}  # the last used comes last

    def note(self, secret: str) -> str:
        self._secrets.pop(secret, None)
        self._secrets[secret] = None
        if len(self._secrets) > _REMEMBERED:
            del self._secrets[next(iter(self._secrets))]
        return secret

    def clean(self, text: str) -> str:
        """The start of the text."""
        if not self._secrets:
            return text[:_MAX_TEXT]
        text = text[: _MAX_TEXT + _TELLTALE]
        hidden = [False] * len(text)
        for form in {form for secret in self._secrets for form in _forms(secret)}:
            size = min(_TELLTALE, len(form))
            for start in range(len(text) - size + 1):
                if text[start : start + size] in form:
                    hidden[start : start + size] = [True] * size
        runs = groupby(zip(text[:_MAX_TEXT], hidden, strict=False), key=lambda pair: pair[1])
        return "".join("[hidden]" if hide else "".join(c for c, _ in run) for hide, run in runs)


def _forms(secret: str) -> tuple[str, ...]:
    return secret, orjson.dumps(secret).decode()[1:-1], quote(secret, safe=""), quote_plus(secret)
