"""IEEE 11073-20601 devices over real sockets, through the whole gateway."""

import asyncio
import logging
import sqlite3
from contextlib import asynccontextmanager, closing, suppress

import pytest

from gateway.config._site import build_site
from gateway.journal._folder import FILE_NAME
from gateway.model._errors import UserError
from gateway.model._events import LinkChange, Reading
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import simulate
from tests.delivery.test_links import connect
from tests.protocols.ieee11073 import mder as m
from tests.support import wire
from tests.support.bedside import alarms, events, spo2
from tests.support.receivers import (
    HOST,
    assert_all_received,
    free_port,
    hl7_listener,
    mqtt_values,
    until,
)
from tests.support.running import destination, gateway_running

ANN, BOB = "00AA000000000001", "00BB000000000002"
BEDS = [
    {"serial": "00-aa-00-00-00-00-00-01", "patient": "ANN"},
    {"serial": BOB, "patient": "BOB", "profile": "ieee-11073-blood-pressure"},
]


def ward(folder, port, devices=({},), destinations=()):
    common = {"profile": m.PROFILE, "link": f"listen://{HOST}:{port}", "patient": "MRN1^^^HOSP^MR"}
    data = {
        "gateway": {"name": "icu"},
        "device": [common | {"id": f"bed-{n}"} | each for n, each in enumerate(devices, 1)],
        "destination": list(destinations),
    }
    return build_site(data, folder / "site.toml")


class Peer:
    def __init__(self, reader, writer):
        self.reader, self.send = reader, writer.write

    async def hear(self):
        header = await self.reader.readexactly(4)
        return header + await self.reader.readexactly(int.from_bytes(header[2:]))

    async def ask(self, apdu):
        self.send(apdu)
        return await self.hear()

    async def associate(self, request, configuration=None, mds=None):
        assert await self.ask(request) == m.aare(3 if configuration else 0)
        if configuration:
            assert (await self.ask(configuration)).endswith(m.u16(0))
        assert await self.hear() == m.get_mds()
        self.send(mds or m.mds())


@asynccontextmanager
async def device(port):
    reader, writer = await connect(port)
    with closing(writer):
        yield Peer(reader, writer)


def measured(groups):
    return [group for group in groups if events([group], Reading)]


def charted(groups):
    return [(g.patient and g.patient.id, g.events[0].value, g.hold) for g in measured(groups)]


async def test_a_reload_changes_a_shared_port_without_dropping_the_others(tmp_path):
    port, cat = free_port(), {"serial": "00CC000000000003", "patient": "CAT"}
    async with (
        gateway_running(ward(tmp_path, port, BEDS)) as (gateway, groups),
        device(port) as ann,
        device(port) as bob,
    ):
        await ann.associate(m.aarq(system_id=ANN))
        await bob.associate(m.aarq(0x02BC, BOB))
        await gateway.reload(ward(tmp_path, port, [BEDS[0], cat]))
        async with device(port) as newcomer:
            await newcomer.associate(m.aarq(system_id=cat["serial"]))
            assert [await ann.ask(m.reading(91)), await newcomer.ask(m.reading(92))] == [
                m.ack()
            ] * 2
        with suppress(ConnectionError):
            assert await bob.reader.read() == b""
    assert charted(groups) == [("ANN", 91, None), ("CAT", 92, None)]


@pytest.mark.parametrize(
    ("opening", "reports", "expected"),
    [
        (
            ("omron-aarq", "omron-config"),
            ["omron-report"],
            {"nibp_systolic": [113], "nibp_diastolic": [71], "nibp_mean": [85], "pulse_rate": [71]},
        ),
        (
            ("bp-aarq",),
            ["and-pressures", "and-pulses"],
            {"nibp_systolic": [126, 130, 127, 114, 109], "pulse_rate": [54, 50, 53, 55, 56]},
        ),
        (("nonin-aarq",), ["oximeter-report"], {"spo2": [98], "pulse_rate": [72]}),
    ],
    ids=["omron", "a&d", "nonin"],
)
async def test_real_apdus_reach_all_three_receivers(
    tmp_path, medplum, broker, opening, reports, expected
):
    opening, reports = list(map(m.vector, opening)), list(map(m.vector, reports))
    port, store = free_port(), medplum.new_store()
    with broker.subscription() as published:
        async with hl7_listener() as (url, messages):
            tables = [destination(each) for each in (url, store, broker.url)]
            config = ward(tmp_path, port, [{"stored": "send"}], tables)
            async with gateway_running(config) as (gateway, _), device(port) as peer:
                await peer.associate(*opening)
                for report in reports:
                    assert (await peer.ask(report))[6:10] == report[6:8] + m.u16(0x0201)
                assert await peer.ask(m.RLRQ) == m.RLRE
                counts = gateway.journal.outbox.counts
                await until(lambda: not any(each.waiting for each in counts().values()))
                await until(lambda: mqtt_values(published, "pulse_rate") == expected["pulse_rate"])
    assert_all_received(expected, messages, medplum.search(store, "Observation"), published)


async def test_nothing_is_acknowledged_until_the_journal_has_it(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("gateway.journal._journal._RETRY_S", 0.01)
    port = free_port()
    config = ward(tmp_path, port)
    async with gateway_running(config) as (_, groups), device(port) as peer:
        await peer.associate(m.aarq(0x02BC))
        path = config.state / FILE_NAME
        with closing(sqlite3.connect(path, isolation_level=None, timeout=0)) as other:
            await until(lambda: locked(other))
            answer = asyncio.create_task(peer.ask(m.result()))
            await until(lambda: measured(groups))
            caplog.clear()
            await until(lambda: caplog.text.count("cannot write the journal") >= 2)
            assert not answer.done()
            assert other.execute("SELECT count(*) FROM records").fetchone() == (0,)
            other.execute("ROLLBACK")
            assert await answer == m.ack()
            assert other.execute("SELECT count(*) FROM records").fetchone() > (0,)


def locked(database):
    try:
        return database.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError:  # the gateway is in the middle of a commit
        return None


async def test_two_devices_and_two_patients_share_a_port(tmp_path):
    port = free_port()
    async with (
        gateway_running(ward(tmp_path, port, BEDS)) as (_, groups),
        device(port) as bob,
        device(port) as ann,
    ):
        request = m.aarq(system_id=ANN)
        ann.send(request[:20])
        await bob.associate(m.aarq(0x02BC, BOB))
        await ann.associate(request[20:])
        for n in range(3):
            answers = (ann.ask(m.reading(90 + n)), bob.ask(m.result(120 + n, m.at(-n))))
            assert await asyncio.gather(*answers) == [m.ack()] * 2
    assert sorted(charted(groups)) == [
        *(("ANN", 90 + n, None) for n in range(3)),
        *(("BOB", 120 + n, None) for n in range(3)),
    ]


@pytest.mark.parametrize(
    ("opening", "answer", "logged"),
    [
        (m.aarq(), m.aare(7), f'no [[device]] has serial = "{m.SYSTEM_ID}"'),
        (m.reading(), b"", "did not open with its system id (not an association request)"),
        (m.aarq(system_id=ANN, encodings="2000"), b"", "does not offer MDER"),
        (m.aarq()[:9], b"", "no system id within 0.1 s"),
    ],
    ids=["unknown", "no request", "unacceptable", "silent"],
)
async def test_a_stranger_is_refused_and_logged(
    tmp_path, caplog, monkeypatch, opening, answer, logged
):
    if "within" in logged:
        monkeypatch.setattr("gateway.links._listener._INTRODUCTION_S", 0.1)
    port = free_port()
    async with gateway_running(ward(tmp_path, port, BEDS)) as (_, groups), device(port) as peer:
        peer.send(opening)
        assert await peer.reader.read() == answer
    assert logged in caplog.text
    assert groups == []


async def test_a_refusal_is_logged_once_a_minute_for_each_stranger(tmp_path, caplog, monkeypatch):
    port = free_port()

    async def call(system_id):
        async with device(port) as peer:
            peer.send(m.aarq(system_id=system_id))
            await peer.reader.read()
        return caplog.text.count("refused")

    async with gateway_running(ward(tmp_path, port, BEDS)):
        assert [await call(digit * 16) for digit in "7787"] == [1, 1, 2, 2]
        monkeypatch.setattr("gateway.config._callers._REPEAT_EVERY_S", 0)
        assert await call("7" * 16) == 3


async def test_idle_connections_cannot_keep_a_device_out(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.links._listener._MAX_STRANGERS", 1)
    port = free_port()
    async with gateway_running(ward(tmp_path, port, BEDS)), device(port) as idle:
        async with device(port) as ann:
            await ann.associate(m.aarq(system_id=ANN))
        assert await idle.reader.read() == b""


async def test_a_system_id_has_one_connection_and_replaces_a_dead_one(tmp_path, monkeypatch):
    port, request = free_port(), m.aarq(system_id=ANN)
    async with gateway_running(ward(tmp_path, port, BEDS)) as (_, groups), device(port) as first:
        await first.associate(request)
        async with device(port) as twin:
            twin.send(request + m.reading(70))
            assert await twin.reader.read() == b""
        assert await first.ask(m.reading(91)) == m.ack()
        monkeypatch.setattr("gateway.links._listener._SILENT_S", 0)
        async with device(port) as again:
            await again.associate(request)
            assert await again.ask(m.reading(92)) == m.ack()
            assert [change.up for change in events(groups, LinkChange)] == [True, False, True]
        assert await first.reader.read() == b""
    assert spo2(groups) == [91, 92]


@pytest.mark.parametrize("serial", [ANN, "SN-ANN"])
async def test_another_device_on_the_same_connection_is_not_charted(tmp_path, serial):
    port = free_port()
    config = ward(tmp_path, port, [{"serial": serial, "patient": "ANN"}])
    async with gateway_running(config) as (_, groups), device(port) as peer:
        # The report is ahead of the answer that gives the serial number.
        await peer.associate(m.aarq(system_id=ANN), mds=m.reading(91) + m.mds(m.serial(b"SN-ANN")))
        assert [await peer.hear(), await peer.ask(m.RLRQ)] == [m.ack(), m.RLRE]
        await peer.associate(m.aarq(system_id=BOB))
        await peer.ask(m.reading(70))
    assert charted(groups) == [("ANN", 91, None), (None, 70, "wrong_device")]
    assert alarms(groups) == ["+wrong_device"]


@pytest.mark.parametrize(
    ("second", "problem"),
    [
        ({}, r"device\[2\].serial: must be its system id"),
        ({"serial": "SN-1"}, r"device\[2\].serial: must be its system id"),
        ({"serial": ANN}, r"device\[2\].serial: must differ from that of device\[1\]"),
        ({"serial": BOB, "profile": "masimo-rad8"}, r"device\[2\].link: must differ"),
    ],
)
def test_a_shared_port_needs_a_system_id_for_each_device(tmp_path, second, problem):
    with pytest.raises(UserError, match=problem):
        ward(tmp_path, 6024, [BEDS[0], second])


async def test_stored_results_are_held_timed_and_not_published_twice_across_a_restart(tmp_path):
    port, runs = free_port(), []
    configuration = m.config(m.pressures(), m.store())
    fresh = m.three(130, 80, 93)
    memory = [m.at(-7200) + m.three(110, 80, 93), m.at() + fresh]
    for added in ([], [m.at(-60) + m.three(140, 80, 93)]):
        async with gateway_running(ward(tmp_path, port)) as (_, groups), device(port) as peer:
            await peer.associate(m.aarq(0x4000), configuration)
            await peer.hear()
            assert await peer.ask(m.fixed((1, fresh + m.at()))) == m.ack()
            await peer.ask(m.segments(m.segment(1, [(m.PRESSURES, 1, m.COMPOUND)])))
            answer = await peer.ask(m.transfer(1) + m.entries(1, *memory, *added))
            assert answer.endswith(m.u16(0xC080))
        runs.append(measured(groups))
    assert charted(runs[0]) == [("MRN1", 130, None), (None, 110, "stored")]
    assert charted(runs[1]) == [(None, 140, "stored")]
    assert runs[0][0].time_ms - runs[0][1].time_ms == pytest.approx(7_200_000, abs=2)


async def test_bytes_that_are_no_apdu_end_the_connection_and_the_next_one_works(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    port = free_port()
    async with gateway_running(ward(tmp_path, port)) as (_, groups):
        async with device(port) as peer:
            peer.send(wire.masimo())
            assert await peer.reader.read() == m.abrt()
        await until(lambda: "bytes that are not an APDU" in caplog.text)
        reader, writer = await connect(port)
        agent = asyncio.create_task(simulate(wire.PROFILES.get(m.PROFILE), steady, reader, writer))
        with closing(writer):
            assert await until(lambda: spo2(groups)) == [97]
        await agent
