"""What must hold for layouts that we do not ship."""

import random

import pytest

from gateway.model._errors import UserError
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.protocols.text.layouts import advice, frames, profile, read, samples
from tests.support.conversation import CLOCK

COLUMNS = [
    'metric = "spo2", unit = "fraction"',
    'metric = "pulse_rate", base = 16, missing = "FF"',
    'metric = "delta_hb", unit = "mmol/L", relative = true, channel = 2',
    'metric = "nibp_mean", unit = "kPa"',
    'metric = "cuff_pressure", scale = 0.01',
    'waveform = "cuff", unit = "kPa"',
    'waveform = "pleth", range = [-100, 100], offset = -100',
    'waveform = "pleth_ir", range = [0, 3.3], decimals = 4, scale = 0.0008',
    'waveform = "intensity", range = [0, 1], decimals = 6, wavelength_nm = 940',
    'fact = "serial_number"',
    'fact = "battery_level"',
    'bits = { 0 = "no_signal" }',
    'words = { "ALL WELL" = "", OFF = "sensor_off" }',
    'time = "elapsed", unit = "ms"',
    'time = "elapsed", unit = "min"',
    'time = "sample", range = [1, 9]',
    'clock = "%Y-%m-%d %H:%M:%S"',
    'clock = "%H:%M:%S"',
    "extra = true",
]
KEYS = [
    ['separator = ";"', 'separator = " "', 'separator = "\\t"', "", ""],
    ['decimal = ","', "", ""],
    ['prefix = "$D,"', "", ""],
    ["rate_hz = 12.5", "rate_hz = 3", "rate_hz = 0.5", ""],
    ["exported = true", "", "", ""],
    ['legend = "Legend"', 'rate_key = "fs"', 'assign = ":"', "", "", ""],
]
JUNK = [*(bytes([byte]) for byte in b'",;\t \r\n\0\xff-.e9=:'), b"9" * 17, b"1e17", b"Legend\n"]


def some_profile(chance):
    while True:
        kind = chance.choice(["delimited", "pairs", "table"])
        place = "position = {}" if kind == "delimited" else 'name = "c{}"'
        chosen = enumerate(chance.sample(COLUMNS, chance.randint(1, 5)), 1)
        columns = ", ".join(f"{{ {place.format(n)}, {keys} }}" for n, keys in chosen)
        try:
            return profile(kind, columns, "\n".join(map(chance.choice, KEYS)))
        except UserError:
            continue


@pytest.mark.parametrize("seed", range(60))
def test_it_reads_its_simulator_and_survives_damage(seed):
    chance = random.Random(seed)
    described = some_profile(chance)
    device = SimulatedDevice(described, steady, CLOCK)
    data = bytearray(b"".join(map(device.transmit, range(6))))
    reports = read(described, bytes(data))
    assert not advice(reports), data[:200]
    assert frames(reports) or samples(reports)
    for value in (value for frame in frames(reports) for value in frame.values):
        if value.metric in ("spo2", "pulse_rate", "nibp_mean"):
            assert value.number == pytest.approx(steady(0).values[value.metric], abs=3.1)
    for _ in range(8):
        at = chance.randrange(len(data) or 1)
        data[at : at + chance.randrange(3)] = chance.choice(JUNK)
        assert read(described, bytes(data), chance.randint(1, 40)) == read(described, bytes(data))
