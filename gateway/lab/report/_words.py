"""Text in both languages of a report. Each phrase stands beside its translation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Literal

from gateway.lab._limits import at_most

Language = Literal["en", "zh"]

NO_VALUE = "-"


@dataclass(frozen=True, slots=True)
class Phrase:
    en: str
    zh: str

    def format(self, **values: object) -> "Phrase":
        """As `str.format`. A value that is itself a phrase goes in in the same language."""

        def filled(language: Language) -> str:
            words = {
                name: spoken(each, language) if isinstance(each, Phrase) else each
                for name, each in values.items()
            }
            return spoken(self, language).format(**words)

        return Phrase(filled("en"), filled("zh"))


Text = Phrase | str  # a plain string is a number, a code or the user's own, and is not translated

# What `joined` puts between.
SEMICOLON = Phrase("; ", "；")
SENTENCES = Phrase(" ", "")
_LIST = Phrase(", ", "、")


def spoken(text: Text, language: Language) -> str:
    if isinstance(text, str):
        return text
    return text.zh if language == "zh" else text.en


def joined(texts: Iterable[Text], between: Text = _LIST) -> Phrase:
    parts = list(texts)
    return Phrase(
        spoken(between, "en").join(spoken(each, "en") for each in parts),
        spoken(between, "zh").join(spoken(each, "zh") for each in parts),
    )


def capitalised(words: Phrase) -> Phrase:
    return Phrase(words.en[:1].upper() + words.en[1:], words.zh)


def fixed(value: float | None, decimals: int = 2, *, signed: bool = False) -> str:
    """A number as a report shows it. A half goes away from zero, as in a spreadsheet."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    if abs(value) >= 1e15:
        return f"{value:.3e}"
    # Twelve digits first, so that 2.675 is a half although its float is just below.
    exact = Decimal(f"{value:.12g}").quantize(Decimal(10) ** -decimals, ROUND_HALF_UP)
    return f"{exact:+f}" if signed and exact else f"{exact + 0:f}"


def fixed_over(value: float, limit: float, *, signed: bool = False) -> str:
    """With enough decimals that a miss does not print as the limit itself."""
    is_miss = math.isfinite(value) and not at_most(abs(value), limit)
    enough = (n for n in range(2, 9) if not is_miss or abs(float(fixed(value, n))) > limit)
    return fixed(value, next(enough, 9), signed=signed)
