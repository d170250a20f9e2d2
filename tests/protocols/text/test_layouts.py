"""Mistakes in a profile, and the manual's examples."""

import re

import pytest

from gateway.config._layout import LayoutTable
from gateway.config._layout_columns import ColumnTable
from gateway.config._profiles import Profiles
from gateway.model._errors import UserError
from gateway.model._metrics import METRIC_MODULES, METRICS, Module
from gateway.model._reports import Facts
from gateway.protocols.text._cells import matches
from gateway.protocols.text._units import UNITS
from gateway.simulation._scenarios import sensor_off, steady
from gateway.simulation._simulator import SimulatedDevice
from tests.protocols.text import layouts
from tests.protocols.text.layouts import OXIMETER, advice, frames, profile, read, rows, samples
from tests.support import wire
from tests.support.conversation import CLOCK
from tests.support.needs import ROOT

CUFF = '{ position = 1, waveform = "cuff" }'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('metric = "sp02"', '.metric: unknown metric "sp02"; did you mean "spo2"'),
        ('metric = "spo2", scael = 2', '.scael: unknown key; did you mean "scale"'),
        ('metric = "spo2", unit = "kPa"', ': unit: cannot convert "kPa" for spo2; Allowed: %, fr'),
        ('metric = "spo2", name = "Left rSO2"', ': metric: "Left rSO2" is a tissue saturation'),
        ('metric = "spo2", extra = true', ": give exactly one of: metric, waveform"),
        ('metric = "spo2", range = [0, 1]', ": range: not for a metric column. Allowed:"),
        ('metric = "spo2", scale = 0', ": scale: must not be zero"),
        ('metric = "spo2", scale = "x/2"', ".scale: must be a valid number"),
        ('metric = "rso2", relative = true', ": relative: only for delta_hbo2"),
        ('waveform = "pleth"', ": range: give the lowest and highest"),
        ('waveform = "intensity", range = [0, 1]', ": wavelength_nm: an intensity needs it"),
        ('bits = { 0x1 = "motion" }', ".bits.0x1: must be the number of a bit"),
        ('words = { X = "link_lost" }', '.words.X: unknown condition "link_lost"'),
        ('clock = "%H:%q"', '.clock: unknown code "%q". Allowed: %Y'),
    ],
)
def test_a_wrong_column_names_file_key_and_remedy(keys, message):
    with pytest.raises(UserError, match=re.escape(f"ours.toml: text.column[1]{message}")):
        profile("delimited", f"{{ position = 1, {keys} }}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("csv", OXIMETER), "text.format: 'csv' is not allowed; Allowed: delimited, pairs, table"),
        (("pairs", OXIMETER), "column[1]: pairs are found by their whole key"),
        (("delimited", OXIMETER, "field_count = 1"), "column[2]: position: beyond field_count"),
        (("delimited", OXIMETER, 'legend = "x"'), 'legend: only for format = "table"'),
        (("delimited", f"{OXIMETER}, {OXIMETER}"), "spo2 is given twice"),
        (("delimited", f'{OXIMETER}, {{ position = 3, clock = "%d" }}'), "must give %H and %M"),
        (("delimited", OXIMETER, "exported = true", ""), "need a time or clock column"),
        (("delimited", CUFF), "rate_hz: waveforms and sample numbers need it"),
        (("delimited", CUFF, "rate_hz = 9", ""), "write period = 1"),
        (("delimited", CUFF, "rate_hz = 9\nexported = true"), "exported: not with waveforms"),
    ],
)
def test_a_wrong_layout_names_file_key_and_remedy(arguments, message):
    with pytest.raises(UserError, match=f"ours.toml: .*{re.escape(message)}"):
        profile(*arguments)


@pytest.mark.parametrize(
    "text", ['extends = "nonin-df2"\nprotocol = "text"', 'extends = "bench-cuff"\nprotocol = "bci"']
)
def test_the_protocol_and_its_table_go_together(tmp_path, text):
    (tmp_path / "ours.toml").write_text(text)
    with pytest.raises(UserError, match="go together"):
        Profiles(tmp_path).get("ours")


def test_every_metric_has_a_unit_and_a_module():
    assert {metric.unit for metric in METRICS.values()} <= UNITS.keys()
    assert METRICS.keys() - METRIC_MODULES.keys() == {"pulse_rate", "signal_quality"}


def test_stars_match_without_going_back():
    assert matches("rx*o2hb*", "rx1o2hb(a)")
    assert not matches("ab*ba", "aba")
    assert not matches("*a" * 80 + "b", "a" * 30_000)  # a regular expression would never finish


def test_every_key_and_unit_is_documented():
    page = (ROOT / "docs/text-devices.md").read_text()
    units = {name for names in UNITS.values() for name in names}
    keys = {*LayoutTable.model_fields, *ColumnTable.model_fields, *units}
    assert [key for key in keys if f"`{key}`" not in page] == []


@pytest.fixture
def examples(tmp_path):
    """By name: the how-to's profile, and the lines shown above it."""
    blocks, lines = layouts.blocks_of("text-devices.md"), {}
    (tmp_path / "profiles").mkdir()
    for at, (language, block) in enumerate(blocks):
        if language == "toml":
            path = tmp_path / layouts.file_name(block)
            path.write_text(block)
            lines[path.stem] = blocks[at - 1][1]
    return {name: (Profiles(tmp_path / "profiles").get(name), text) for name, text in lines.items()}


def test_the_examples_of_the_manual_read_their_lines(examples):
    got = {name: read(*example) for name, example in examples.items()}
    assert not any(map(advice, got.values()))
    assert rows(got["my-oximeter"]) == [(97, 72, 3.2), (None, None, 0)]
    assert wire.conditions(frames(got["my-oximeter"])[1]) == {"sensor_off"}
    assert rows(got["my-cuff"]) == [(120, 80.3, 66), (None, None, None)]
    assert {frame.module for frame in frames(got["my-cuff"])} == {Module.NIBP}
    assert got["my-probe"][0] == Facts({("serial_number", None): "P-0042"})
    assert samples(got["my-probe"])[1] == [0.2805, 0.2809, None, 0.2811]
    assert got["my-bench"][0].trace.rate_hz == 24.995


def test_any_layout_can_be_simulated(examples):
    def simulated(name, scenario):
        device = SimulatedDevice(examples[name][0], scenario, CLOCK)
        reports = read(examples[name][0], b"".join(device.transmit(0) for _ in range(200)))
        assert not advice(reports)
        return reports

    assert set(rows(simulated("my-oximeter", steady))) == {(97, 72, 3.2)}
    off = frames(simulated("my-oximeter", lambda _: sensor_off(20)))
    assert wire.conditions(off[0]) == {"sensor_off"}
    assert rows(simulated("my-cuff", steady))[0] == pytest.approx((118, 76, 72), abs=0.11)
    assert list(map(len, samples(simulated("my-probe", steady)))) == [2000, 2000]
    assert list(map(len, samples(simulated("my-bench", steady)))) == [4999, 4999]
