"""A small layout, and ways to read with it."""

import math

import pytest

from gateway.model._errors import UserError
from gateway.tables._layout import Column, Layout, Options
from gateway.tables._reader import parse_table

LAYOUT = Layout(
    (
        Column("subject"),
        Column("spo2", units=("%",)),
        Column("cuff_mmhg", units=("mmhg",)),
        Column("ir", "infrared", wrong_units=("db",)),
    ),
    lambda names: bool(names - {"subject"}),
    "spo2, cuff_mmhg or ir",
)


def table(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return parse_table(data, "t.csv", LAYOUT, Options(**options))


def numbers(data, name="ir", **options):
    """None for a gap."""
    return [None if math.isnan(each) else each for each in table(data, **options).numbers(name)]


def refusal(data, name="ir", **options):
    with pytest.raises(UserError) as caught:
        numbers(data, name, **options)
    return str(caught.value)
