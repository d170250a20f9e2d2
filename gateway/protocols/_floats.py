"""The decimal floats of IEEE 11073-20601, which Bluetooth's health services also use.

A word is a signed exponent of ten above a signed mantissa. The exponent carries the precision:
127.0 and 127 are different words.
"""

Number = tuple[float | None, int]  # None for a special word; the count of decimals

SFLOAT_NAN = 0x07FF

_SFLOAT_MAX_MANTISSA = 0x07FD
_SFLOAT_EXPONENTS = range(-8, 8)


def sfloat(word: int) -> Number:
    """A 16-bit SFLOAT."""
    return _decimal(word, mantissa_bits=12, exponent_bits=4)


def float32(word: int) -> Number:
    """A 32-bit FLOAT."""
    return _decimal(word, mantissa_bits=24, exponent_bits=8)


def to_sfloat(number: float | None, decimals: int) -> int:
    """NaN for None. Drops decimals until the number fits; raises ValueError if it never does."""
    if number is None:
        return SFLOAT_NAN
    for exponent in range(max(-decimals, _SFLOAT_EXPONENTS.start), _SFLOAT_EXPONENTS.stop):
        mantissa = round(number * 10.0**-exponent)
        if abs(mantissa) <= _SFLOAT_MAX_MANTISSA:
            return (exponent & 0xF) << 12 | mantissa & 0xFFF
    raise ValueError("the number is too large for an SFLOAT")


def _decimal(word: int, mantissa_bits: int, exponent_bits: int) -> Number:
    sign = 1 << mantissa_bits - 1
    # +infinity, NaN, not at this resolution, reserved, -infinity. Their exponent is 0.
    if sign - 2 <= word <= sign + 2:
        return None, 0
    mantissa = _signed(word, mantissa_bits)
    exponent = _signed(word >> mantissa_bits, exponent_bits)
    if exponent >= 0:
        return mantissa * 10**exponent, 0
    # Dividing whole numbers gives the float nearest to the decimal; multiplying by 0.1 does not.
    return mantissa / 10**-exponent, -exponent


def _signed(word: int, bits: int) -> int:
    sign = 1 << bits - 1
    return (word & sign - 1) - (word & sign)
