from decimal import Decimal

import pytest

from gateway.protocols._floats import float32, sfloat, to_sfloat
from tests.protocols.bluetooth.support import number, vectors

SPECIAL = range(0x07FE, 0x0803)


def test_published_words():
    for row in vectors("floats"):
        read = sfloat if row["type"] == "SFLOAT" else float32
        special = not row["expected"][-1].isdigit()
        assert read(int(row["word"], 16)) == number("NaN" if special else row["expected"]), row


def test_every_sfloat_is_its_exact_decimal():
    for word in range(0x10000):
        mantissa, exponent = (word % 4096 + 2048) % 4096 - 2048, (word // 4096 + 8) % 16 - 8
        value, decimals = sfloat(word)
        if word in SPECIAL:
            assert (value, decimals) == (None, 0)
        else:
            assert Decimal(repr(value)) == Decimal(mantissa).scaleb(exponent)
            assert decimals == max(0, -exponent)
            assert isinstance(value, int) == (decimals == 0)


def test_a_float_is_special_only_as_a_whole_word():
    assert {float32(word) for word in range(0x7FFFFE, 0x800003)} == {(None, 0)}
    assert float32(0xFF7FFFFF) == (838860.7, 1)
    assert float32(0x02FFFFFF) == (-100, 0)


@pytest.mark.parametrize(
    ("value", "decimals", "word"),
    [(None, 1, 0x07FF), (97.5, 1, 0xF3CF), (-1, 0, 0x0FFF), (300, 1, 0x012C), (2047, 0, 0x10CD)],
)
def test_writing_an_sfloat(value, decimals, word):
    assert to_sfloat(value, decimals) == word


def test_a_number_too_large_is_refused():
    with pytest.raises(ValueError, match="too large"):
        to_sfloat(1e11, 0)
