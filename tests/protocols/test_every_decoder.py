import pickle
import random
from datetime import datetime
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.model._reports import Frame
from gateway.simulation._scenarios import desaturation
from gateway.simulation._simulator import transmissions
from tests.support import wire
from tests.support.needs import REAL_PROFILES, real_capture

# Two records for each protocol, which differ in their numbers.
RECORDS = {
    "masimo-rad8": (wire.masimo(), wire.masimo(spo2="091")),
    "nellcor-n560": (wire.nellcor(), wire.nellcor(" 91      60      12    MO")),
    "nonin-df2": (wire.nonin_packet(), wire.nonin_packet({3: 91})),
    "and-tm2655": (
        wire.and_frame(),
        wire.and_frame("TM2655|2603010805|RB|M|E00|S130|M 99|D 80|P 70|"),
    ),
    "nonin-x100m": (wire.nonin1(), wire.nonin1(" 55, 56,---,---")),
}
each_protocol = pytest.mark.parametrize("profile", RECORDS)


def wreckage(profile):
    record = RECORDS[profile][0]
    pieces = st.builds(
        lambda a, b: record[a:b], st.integers(0, len(record)), st.integers(0, len(record))
    )
    long_runs = st.builds(lambda byte, n: byte * n, st.binary(max_size=3), st.integers(0, 900))
    return st.lists(st.just(record) | pieces | st.binary(max_size=20) | long_runs).map(b"".join)


@pytest.mark.parametrize("profile", REAL_PROFILES)
def test_chunking_does_not_change_a_real_capture(profile):
    data = real_capture(profile)
    for size in (1, 2, 7, 64):
        assert wire.decode(profile, data, size) == wire.decode(profile, data)


@each_protocol
@given(data=st.data())
def test_chunking_does_not_change_a_damaged_stream(profile, data):
    stream = data.draw(wreckage(profile))
    assert wire.decode(profile, stream, data.draw(st.integers(1, 70))) == wire.decode(
        profile, stream
    )


@each_protocol
@given(data=st.data())
def test_the_next_whole_record_is_decoded_after_any_damage(profile, data):
    record = RECORDS[profile][1]
    decoded = wire.frames(profile, data.draw(wreckage(profile)) + record)
    assert wire.numbers(decoded[-1]) == wire.numbers(wire.frames(profile, record)[0])


@pytest.mark.parametrize("profile", ["nonin-df2", "and-tm2655", "nonin-x100m"])
def test_no_flipped_bit_gets_past_a_checksum(profile):
    record = RECORDS[profile][0].removesuffix(b"\r\n")
    good = wire.frames(profile, record)
    for bit in range(len(record) * 8):
        damaged = bytearray(record)
        damaged[bit // 8] ^= 1 << bit % 8
        assert wire.frames(profile, bytes(damaged)) in ([], good)


@each_protocol
@pytest.mark.parametrize(
    "filler", [b"A", b"\x16\x16\x01", wire.nonin_frame(), random.Random(1).randbytes(999)]
)
def test_buffers_are_capped(profile, filler):
    instance = wire.decoder(profile)
    instance.feed(RECORDS[profile][0][:20])
    for _ in range(20):
        instance.feed(filler * (4000 // len(filler)))
    assert len(pickle.dumps(instance)) < 3000


@pytest.mark.parametrize("profile", wire.PROFILES.names)
def test_each_simulator_speaks_its_protocol(profile):
    sent = list(
        islice(transmissions(wire.PROFILES.get(profile), desaturation, datetime(2026, 3, 1)), 60)
    )
    reports = wire.decode(profile, b"".join(data for _, data in sent))
    decoded = [report for report in reports if isinstance(report, Frame)]
    assert wire.damage(profile, b"".join(data for _, data in sent)) in (
        [],
        ["history"] * (60 - len(decoded)),
    )
    assert len(decoded) >= 55
    for key, number in wire.numbers(decoded[-1]).items():
        assert number == pytest.approx(desaturation(sent[-1][0]).values[key], abs=0.005)
