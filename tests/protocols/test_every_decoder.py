"""What must hold for every shipped profile, shown on its own simulator's bytes.

That the bytes are laid out rightly is shown elsewhere, from captures and the makers' tables.
"""

import pickle
import random
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.model._reports import Damage, Discarded, Facts, Frame, Samples
from gateway.protocols._registry import protocol_names
from gateway.simulation._scenarios import desaturation, sensor_off, steady
from tests.support import wire
from tests.support.conversation import converse
from tests.support.needs import REAL_PROFILES, real_capture

NAMES = wire.PROFILES.names
each_profile = pytest.mark.parametrize("profile", NAMES)
quickly = settings(max_examples=25)


def profiles_where(condition):
    return [name for name in NAMES if condition(wire.PROFILES.get(name).wire)]


@cache
def talk(profile, scenario=desaturation, periods=12):
    return converse(profile, scenario, periods)


def wreckage(profile):
    stream = b"".join(talk(profile).periods[:3])
    places = st.integers(0, len(stream))
    pieces = st.builds(lambda start, size: stream[start : start + size], places, places)
    long_runs = st.builds(lambda byte, n: byte * n, st.binary(max_size=3), st.integers(0, 900))
    parts = st.just(stream) | pieces | st.binary(max_size=20) | long_runs
    return st.lists(parts, max_size=8).map(b"".join)


def measured(reports):
    """Without the cuts between runs of samples or of damage, which follow the reads."""
    samples = {}
    for report in reports:
        if isinstance(report, Samples):
            samples.setdefault(report.trace, []).extend(report.counts)
    return [report for report in reports if isinstance(report, Frame | Facts)], samples


def numbers(reports):
    return {
        (value.metric, value.channel, value.number)
        for report in reports
        if isinstance(report, Frame)
        for value in report.values
        if value.number is not None
    }


def test_every_protocol_has_a_profile():
    assert {wire.PROFILES.get(name).protocol for name in NAMES} >= set(protocol_names())


@pytest.mark.parametrize("profile", REAL_PROFILES)
def test_chunking_does_not_change_a_real_capture(profile):
    data = real_capture(profile)
    for size in (1, 2, 7, 64):
        assert wire.decode(profile, data, size) == wire.decode(profile, data)


@each_profile
@quickly
@given(data=st.data())
def test_chunking_does_not_change_a_damaged_stream(profile, data):
    stream, size = data.draw(wreckage(profile)), data.draw(st.integers(1, 70))
    assert measured(wire.decode(profile, stream, size)) == measured(wire.decode(profile, stream))


@each_profile
@quickly
@given(data=st.data())
def test_decoding_recovers_after_any_damage(profile, data):
    clean, decoder = talk(profile), wire.decoder(profile)
    reports = decoder.feed(data.draw(wreckage(profile)))
    if wire.PROFILES.get(profile).wire.introduction:  # no sync mark, so it takes a new connection
        decoder.flush()
        decoder.start()
    reports += decoder.feed(clean.data) + decoder.flush()
    frames = [report for report in reports if isinstance(report, Frame)]
    assert list(map(wire.numbers, frames[-5:])) == list(map(wire.numbers, clean.frames[-5:]))


@each_profile
@quickly
@given(values=st.lists(st.binary(max_size=60), max_size=20), data=st.data())
def test_no_notification_raises(profile, values, data):
    bluetooth, decoder = wire.PROFILES.get(profile).bluetooth, wire.decoder(profile)
    names = st.sampled_from(["", *(bluetooth.notify + bluetooth.read if bluetooth else ())])
    for value in values:
        assert isinstance(decoder.notify(data.draw(names), value), list)


@pytest.mark.parametrize("profile", profiles_where(lambda protocol: protocol.checksummed))
def test_no_flipped_bit_gets_a_number_past_a_checksum(profile):
    stream = b"".join(talk(profile).periods[:2])
    good = numbers(talk(profile).reports)
    bits = range(len(stream) * 8)
    for bit in random.Random(1).sample(bits, min(len(bits), 1500)):
        damaged = bytearray(stream)
        damaged[bit // 8] ^= 1 << bit % 8
        # The cuff's pressure has no checksum in PAR's protocol.
        wrong = numbers(wire.decode(profile, bytes(damaged))) - good
        assert {metric for metric, *_ in wrong} <= (
            {"cuff_pressure"} if "par" in profile else set()
        )


@each_profile
def test_buffers_are_capped(profile):
    stream = talk(profile).data
    for filler in (b"A", b"\0", b"\xff", stream[:3], stream[:20], random.Random(1).randbytes(999)):
        decoder, sizes = wire.decoder(profile), []
        decoder.feed(stream[:20])
        for _ in range(2):
            for _ in range(20):
                decoder.feed(filler * (4000 // len(filler)))
            sizes.append(len(pickle.dumps(decoder)))
        assert sizes[1] < min(sizes[0] + 5000, 80_000)


@each_profile
def test_the_simulator_shows_its_scenario(profile):
    run = talk(profile, steady, 20)
    shown = [steady(number * run.period_s).values for number in range(20)]
    assert {r.reason for r in run.reports if isinstance(r, Discarded)} <= {Damage.HISTORY}
    assert sum(isinstance(report, Frame | Samples) for report in run.reports) >= 10
    for frame in run.frames:
        for key, number in wire.numbers(frame).items():
            # A pulse amplitude is on each device's own scale.
            if key in shown[0] and key != "pulse_amplitude" and number is not None:
                assert any(number == pytest.approx(each[key], abs=0.06) for each in shown), key
    assert numbers(run.reports) or not run.frames


@pytest.mark.parametrize("profile", profiles_where(lambda protocol: "spo2" in protocol.gives))
def test_no_number_is_given_while_the_sensor_is_off(profile):
    run = converse(profile, lambda _: sensor_off(20), 5)
    usable = [frame for frame in run.frames if not frame.status]
    assert "spo2" not in {metric for metric, *_ in numbers(usable)}


@each_profile
def test_a_protocol_lists_all_that_it_gives(profile):
    seen = set()
    for report in talk(profile).reports:
        if isinstance(report, Samples):
            seen.add(report.trace.metric)
        elif isinstance(report, Frame | Facts):
            seen |= {name for (name, _), value in report.facts.items() if value is not None}
            seen |= {value.metric for value in getattr(report, "values", ())}
    assert seen <= set(wire.PROFILES.get(profile).wire.gives)
