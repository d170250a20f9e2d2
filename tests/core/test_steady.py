"""A repeated frame skips the judging, and must give what the judging would have given."""

import random
from datetime import datetime, timedelta

import pytest

from gateway.core._device_core import DeviceCore
from gateway.core._steady import Steady
from gateway.model._events import Reading
from gateway.model._metrics import Module
from gateway.model._reports import Age, Facts, Frame, Value
from tests.support.bedside import Bedside, events, spo2
from tests.support.signals import noise, oximetry, pleth

LIMIT, SERIAL = ("spo2_limit_low", None), ("serial_number", None)
CHOICES = {
    "spo2": [97, 96, 65, 101, None],
    "rate": [72, 72, 100],
    "wave": [pleth, pleth, noise],
    "status": [None, None, "spo2_low", "motion", "sensor_off", "battery_low"],
    "own": [None, "motion"],
    "beyond": [False, True],
    "limit": [85, 90],
    "serial": ["1", "1", "2"],
    "unmapped": [(), ("bit 7",)],
    "age": [Age.LIVE, Age.LIVE, Age.STORED, Age.DATED],
}


def play(seed):
    """Long calm stretches, in which one thing at a time changes."""
    choose, bed = random.Random(seed), Bedside("nonin-df2", serial="1")
    calm = {name: options[0] for name, options in CHOICES.items()}
    state = dict(calm)
    bed.connect()
    for second in range(400):
        if (chance := choose.random()) < 0.1:
            name = choose.choice(list(CHOICES))
            state = calm | {name: choose.choice(CHOICES[name]), "rate": state["rate"]}
            state["rate"] = choose.choice(CHOICES["rate"]) if name == "rate" else state["rate"]
        elif chance < 0.11:
            bed.wait(choose.choice([4, 31]))
        elif chance < 0.12:
            bed.disconnect()
            bed.connect()
        elif chance < 0.13:
            bed.send(Facts({LIMIT: 80}), after=0)
        bed.send(state["wave"](second))
        own = frozenset(filter(None, [state["own"]]))
        values = (Value("spo2", state["spo2"], 0, None, state["beyond"], own),)
        for _ in range(1 + second // 100):  # so the update period changes
            frame = Frame(
                Module.OXIMETER,
                (*values, Value("pulse_rate", state["rate"])),
                frozenset({(state["status"], None)} if state["status"] else ()),
                {LIMIT: state["limit"], SERIAL: state["serial"]},
                datetime(2026, 3, 1, 8) + timedelta(seconds=second),
                state["unmapped"],
                age=state["age"],
            )
            bed.send(frame, after=0)
        bed.wait(0)
    return bed.groups


@pytest.mark.parametrize("seed", range(8))
def test_the_short_way_gives_the_same_groups(seed, monkeypatch):
    repeats, again = [], DeviceCore._again
    monkeypatch.setattr(DeviceCore, "_again", lambda *given: repeats.append(1) or again(*given))
    short = play(seed)
    assert len(repeats) > 50
    monkeypatch.setattr(Steady, "is_repeated_by", lambda *_: False)
    assert list(map(repr, short)) == list(map(repr, play(seed)))


def test_a_frame_that_its_decoder_changes_and_hands_over_again_is_judged_again():
    bed, frame = Bedside(), oximetry()
    for _ in range(3):
        bed.send(frame)
    frame.values[0].number = 84
    assert spo2(bed.send(frame)) == [84]
    assert [each.value for each in events(bed.groups, Reading)][::2] == [97, 97, 97, 84]
