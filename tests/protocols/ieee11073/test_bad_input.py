import random

import pytest

from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.hostile import SEEDS, exercise, mutated
from tests.protocols.ieee11073.test_reports import wave


@pytest.mark.parametrize("talk", SEEDS, ids=range(len(SEEDS)))
def test_changed_bytes_break_nothing(talk):
    assert m.numbers(m.captured(talk))
    chance = random.Random(1)
    for seed in range(100):
        exercise(mutated(talk, seed, lambda part: chance.randbytes(len(part))))


@pytest.mark.parametrize(
    "source",
    [
        wave(8, 8, "00000000 7F000064 00C8"),
        wave(8, 8, "80000001 80000002 00C8"),
        wave(8, 8, "00000000 00000064 00C8", period=0xFFFFFFFE),
    ],
    ids=["huge", "tiny", "slow"],
)
def test_samples_that_no_output_could_hold_are_counted(source):
    talk = m.config(source) + m.variable((20, {0x0A48: m.sized(b"\1" * 60_000)}))
    exercise(talk)
    assert "type 150452" in m.advice(m.captured(talk))[0]
