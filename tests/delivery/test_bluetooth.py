"""Bluetooth LE devices through the whole gateway."""

import asyncio
import json
import struct
from datetime import datetime, timedelta

import pytest

from gateway.config._site import build_site
from gateway.model._events import Alarm, LinkChange, Reading, Waveform
from gateway.simulation._scenarios import steady
from tests.support import wire
from tests.support.needs import outside
from tests.support.radio import virtual_radio
from tests.support.radio_devices import (
    ADDRESS,
    OTHER_ADDRESS,
    Peripheral,
    current_time,
    date_time,
    simulated,
)
from tests.support.receivers import (
    MDC,
    assert_all_received,
    hl7_listener,
    hl7_values,
    mqtt_values,
    until,
)
from tests.support.running import destination, gateway_running, site

PROFILES = [name for name in wire.PROFILES.names if wire.PROFILES.get(name).bluetooth]
MONITOR, OXIMETER = "ble-blood-pressure", "ble-oximeter"
SYSTOLIC, SPO2 = "nibp_systolic", "spo2"
WRONG_CLOCK = datetime(2019, 5, 4, 12)
HAS_STORAGE = {"2a60": b"\x0c\x00"}


@pytest.fixture(autouse=True)
def reconnect_without_resting(monkeypatch):
    monkeypatch.setattr("gateway.links._bluetooth._FIRST_REST_S", 0.01)


def running(folder, profile, destinations=(), **keys):
    link = f"ble://{ADDRESS}"
    return gateway_running(site(folder, destinations, profile=profile, link=link, **keys))


def pressure(systolic, measured=WRONG_CLOCK):
    return struct.pack("<B3H", 0x06, systolic, 80, 95) + date_time(measured) + b"\x48\x00"


def continuous(spo2):
    return struct.pack("<B2H", 0, spo2, 72)


def stored_spot_check(spo2, measured):
    return struct.pack("<B2H", 0x03, spo2, 72) + date_time(measured) + b"\x00\x02"


def events(groups, kind):
    return [event for group in groups for event in group.events if isinstance(event, kind)]


def measured(groups, metric):
    """Each number with its group."""
    return [(e.value, g) for g in groups for e in events([g], Reading) if e.metric == metric]


def numbers(groups, metric):
    return [number for number, _ in measured(groups, metric)]


def alarms(groups):
    return [(alarm.condition, alarm.active) for alarm in events(groups, Alarm)]


async def visit(device, groups, *results):
    """The monitor appears, indicates, and vanishes once its clock has been read."""
    start = len(groups)
    device.requests.clear()
    await device.appear()
    await device.send("2a35", *results)
    await until(lambda: LinkChange(True) in events(groups[start:], LinkChange))
    await device.vanish()
    await until(lambda: not events(groups, LinkChange)[-1].up)


def oximeter_with_memory(radio, *records):
    device = Peripheral.of(radio, OXIMETER, HAS_STORAGE | {"2a2b": current_time(WRONG_CLOCK)})

    async def report(_request):
        await device.send("2a5e", *records)
        await device.send("2a52", b"\x06\x00\x01\x01")

    device.on_write = report
    return device


@pytest.mark.parametrize("profile", PROFILES)
async def test_every_profile_delivers_what_its_simulator_shows(tmp_path, caplog, profile):
    table = wire.PROFILES.get(profile)
    metric = next(each for each in (SPO2, SYSTOLIC, "rso2") if each in table.wire.gives)
    async with virtual_radio() as radio, running(tmp_path, profile) as (_, groups):
        await simulated(radio, profile, periods=2).appear()
        number, group = (await until(lambda: measured(groups, metric)))[0]
    assert number == steady(0).values[metric]
    assert (group.hold, group.patient.id, alarms(groups)) == (None, "MRN1", [])
    ours = [each for each in caplog.records if each.name.startswith("gateway")]
    assert not [each.message for each in ours if each.levelname != "INFO"]


def real_notifications(profile):
    """What a real device sent, and the numbers that came with it, by metric."""
    first = wire.PROFILES.get(profile).bluetooth.notify[0]
    if profile == "creative-pc60fw":
        lines = outside("data/bluetooth/pc60fw-notifications.hex").read_text().split()
        rows = json.loads(outside("data/bluetooth/pc60fw-expected.json").read_text())["parameters"]
        sent = [(first, bytes.fromhex(line)) for line in lines]
    elif profile == "viatom-o2ring":  # a real payload, in a frame that was built for it
        vectors = json.loads(outside("data/bluetooth/vendor.json").read_text())
        (reply,) = [each for each in vectors if each["id"] == "viatom-reply"]
        rows, data = [reply["expected"]], bytes.fromhex(reply["hex"])
        sent = [(first, data[:20]), (first, data[20:])]
    else:
        uuids = ("2A5E", "2A5F") if profile == OXIMETER else ("2A35",)
        vectors = [
            each
            for each in json.loads(outside("data/bluetooth/gatt.json").read_text())
            if each["kind"] == "real"
            and each["uuid"] in uuids
            and ("quirk" in each) == (profile == "beurer-bm85")
        ]
        sent = [(each["uuid"].lower(), bytes.fromhex(each["hex"])) for each in vectors]
        rows = [each["expected"] for each in vectors]
    keys = {SPO2: "spo2", SYSTOLIC: "systolic", "nibp_diastolic": "diastolic"}
    return sent, {
        metric: [None if row[key] == "NaN" else float(row[key]) for row in rows]
        for metric, key in (keys | {"pulse_rate": "pulse_rate"}).items()
        if key in rows[0]
    }


@pytest.mark.parametrize(
    "profile", [OXIMETER, MONITOR, "beurer-bm85", "creative-pc60fw", "viatom-o2ring"]
)
async def test_real_notifications_reach_all_three_receivers(tmp_path, medplum, broker, profile):
    (sent, expected), store = real_notifications(profile), medplum.new_store()
    count = len(expected["pulse_rate"])
    with broker.subscription() as published:
        async with virtual_radio() as radio, hl7_listener() as (url, messages):
            tables = [destination(each, questionable="flag") for each in (url, store, broker.url)]
            released = {"stored": "send", "unknown_age": "send"}
            async with running(tmp_path, profile, tables, **released) as (gateway, _):
                device = await Peripheral.of(radio, profile).appear()
                for uuid, value in sent:
                    await device.send(uuid, value)
                await until(lambda: len(mqtt_values(published, "pulse_rate")) == count)
                counts = gateway.journal.outbox.counts
                await until(lambda: not any(each.waiting for each in counts().values()))
    assert_all_received(expected, messages, medplum.search(store, "Observation"), published)


async def test_a_monitor_that_comes_and_goes_raises_no_alarm(tmp_path):
    async with virtual_radio() as radio, running(tmp_path, MONITOR) as (_, groups):
        device = Peripheral.of(radio, MONITOR, {"2a2b": current_time(WRONG_CLOCK)})
        device.protected = {"2a35"}
        await visit(device, groups, pressure(121))
        await visit(device, groups, pressure(122))
    assert [(n, group.hold) for n, group in measured(groups, SYSTOLIC)] == [
        (121, None),
        (122, None),
    ]
    assert alarms(groups) == []


async def test_a_monitor_that_goes_before_anything_is_read_is_still_charted(tmp_path):
    async with virtual_radio() as radio, running(tmp_path, MONITOR) as (_, groups):
        device = await Peripheral.of(radio, MONITOR, {"2a25": asyncio.Event().wait}).appear()
        await device.send("2a35", pressure(121, datetime.now()))
        await device.vanish()
        ((number, group),) = await until(lambda: measured(groups, SYSTOLIC))
    assert (number, group.hold, alarms(groups)) == (121, None, [])


async def test_a_result_that_waits_for_the_reads_is_sent_when_the_gateway_stops(tmp_path):
    async with (
        virtual_radio() as radio,
        hl7_listener() as (url, messages),
        running(tmp_path, MONITOR, [destination(url)]) as (_, groups),
    ):
        device = await Peripheral.of(radio, MONITOR, {"2a25": asyncio.Event().wait}).appear()
        await device.send("2a35", pressure(121, datetime.now()))
        assert not numbers(groups, SYSTOLIC)
    assert hl7_values(messages, *MDC[SYSTOLIC]) == [121]
    assert alarms(groups) == []


async def test_a_streaming_device_is_missed_and_found_again(tmp_path):
    async with virtual_radio() as radio, running(tmp_path, OXIMETER) as (_, groups):
        device = await Peripheral.of(radio, OXIMETER).appear()
        await device.send("2a5f", continuous(91))
        await until(lambda: numbers(groups, SPO2))
        await device.vanish()
        await until(lambda: alarms(groups))
        await device.appear()
        await device.send("2a5f", continuous(92))
        await until(lambda: numbers(groups, SPO2) == [91, 92])
    assert alarms(groups) == [("link_lost", True), ("link_lost", False)]


@pytest.mark.parametrize(("keys", "expected"), [({}, []), ({"continuous": True}, ["link_lost"])])
async def test_absence_from_the_start_is_an_alarm_only_if_continuous(
    tmp_path, monkeypatch, keys, expected
):
    monkeypatch.setattr("gateway.links._bluetooth._IN_SIGHT_S", 0.01)
    async with virtual_radio(), running(tmp_path, OXIMETER, **keys) as (_, groups):
        await until(lambda: events(groups, LinkChange))
    assert [condition for condition, _ in alarms(groups)] == expected


async def test_two_devices_of_one_model_keep_to_their_own_patients(tmp_path):
    beds = {"A": (ADDRESS, range(80, 90)), "B": (OTHER_ADDRESS, range(90, 100))}
    tables = [
        {"id": bed, "profile": OXIMETER, "patient": bed, "link": f"ble://{address}"}
        for bed, (address, _) in beds.items()
    ]
    config = build_site({"gateway": {"name": "icu"}, "device": tables}, tmp_path / "site.toml")

    async def stream(address, values):
        device = await Peripheral.of(radio, OXIMETER, address=address, name="Same name").appear()
        await device.send("2a5f", *map(continuous, values))

    async with virtual_radio() as radio, gateway_running(config) as (_, groups):
        await asyncio.gather(*(stream(*bed) for bed in beds.values()))
        await until(lambda: len(numbers(groups, SPO2)) == 20)
    for bed, (_, values) in beds.items():
        assert [n for n, group in measured(groups, SPO2) if group.patient.id == bed] == [*values]
    assert (radio.most_scanners, radio.most_connecting) == (1, 1)


async def test_record_access_asks_for_all_records_and_deletes_none(tmp_path):
    records = [stored_spot_check(90 + n, WRONG_CLOCK - timedelta(hours=n)) for n in (2, 1)]
    async with virtual_radio() as radio, running(tmp_path, OXIMETER) as (_, groups):
        device = await oximeter_with_memory(radio, *records).appear()
        await until(lambda: len(numbers(groups, SPO2)) == 2)
    assert [(n, group.hold) for n, group in measured(groups, SPO2)] == [
        (92, "stored"),
        (91, "stored"),
    ]
    assert device.written == [("2a52", b"\x01\x01")]


async def test_listen_only_writes_nothing(tmp_path):
    async with virtual_radio() as radio, running(tmp_path, OXIMETER, listen_only=True) as (_, seen):
        device = await oximeter_with_memory(radio).appear()
        await until(lambda: events(seen, LinkChange))
        await device.send("2a5f", continuous(91))
        await until(lambda: numbers(seen, SPO2))
        await asyncio.sleep(0.05)
    assert ("read", "2a60") in device.requests
    assert device.written == []


@pytest.mark.parametrize(
    ("serial", "says", "hold"),
    [
        ("SN1", {"2a25": b"SN1\0"}, None),
        ("00-1C-05-FF-FE-00-00-01", {"2a23": bytes.fromhex("010000feff051c00")}, None),
        ("SN1", {"2a25": b"SN2"}, "wrong_device"),
        ("SN1", {}, "wrong_device"),
    ],
)
async def test_even_the_first_value_is_checked_against_the_serial(tmp_path, serial, says, hold):
    async with virtual_radio() as radio, running(tmp_path, OXIMETER, serial=serial) as (_, groups):
        device = Peripheral.of(radio, OXIMETER, says)
        device.on_subscribe["2a5f"] = lambda: device.send("2a5f", continuous(91))
        await device.appear()
        ((_, group),) = await until(lambda: measured(groups, SPO2))
    assert (group.hold, group.patient is None) == (hold, bool(hold))
    assert alarms(groups) == [("wrong_device", True)] * bool(hold)


@pytest.mark.parametrize(("keys", "sent"), [({}, [123]), ({"stored": "send"}, [121, 122, 123])])
async def test_stored_results_keep_their_time_and_go_out_once_at_most(tmp_path, keys, sent):
    hours = {121: 5, 122: 2, 123: 0}
    memory = [pressure(n, WRONG_CLOCK - timedelta(hours=ago)) for n, ago in hours.items()]
    async with virtual_radio() as radio, hl7_listener() as (url, messages):
        device = Peripheral.of(radio, MONITOR, {"2a2b": current_time(WRONG_CLOCK)})
        async with running(tmp_path, MONITOR, [destination(url)], **keys) as (_, before):
            await visit(device, before, *memory[:2])
            await visit(device, before, *memory[:2])
        async with running(tmp_path, MONITOR, [destination(url)], **keys) as (_, after):
            await visit(device, after, *memory)
    assert hl7_values(messages, *MDC[SYSTOLIC]) == sent
    results = measured(before + after, SYSTOLIC)
    now_ms = after[-1].time_ms
    assert [(n, round((now_ms - g.time_ms) / 3_600_000, 1)) for n, g in results] == [*hours.items()]
    assert [n for n, group in results if not group.hold] == sent


async def test_the_nonin_3150s_long_pleth_values_arrive_whole(tmp_path):
    pleth = bytes([53]) + struct.pack(">26H", *range(1000, 1025), 1)
    async with virtual_radio() as radio, running(tmp_path, "nonin-3150-ble") as (_, groups):
        device = await Peripheral.of(radio, "nonin-3150-ble").appear()
        await device.send("ec0a883a-4d24-11e7-b114-b2f933d5fe66", pleth)
        await until(lambda: events(groups, LinkChange))
        await device.vanish()
        (waveform,) = await until(lambda: events(groups, Waveform))
    assert list(waveform.samples) == list(range(1000, 1025))
