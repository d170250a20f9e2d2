"""The Bluetooth link alone: what it asks of a device, and what its sink is told."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pytest
from bleak.exc import BleakDBusError

from gateway.config._bluetooth import Bluetooth
from gateway.links._bluetooth_stack import guarded
from gateway.links._factory import run_link
from tests.support.radio import virtual_radio
from tests.support.radio_devices import ADDRESS, OTHER_ADDRESS, Peripheral
from tests.support.receivers import until
from tests.support.running import site

SERVICE, VALUES, EXTRA, COMMANDS, FEATURES = "fff0", "2a35", "fff2", "fff3", "fff4"
LAYOUT = {VALUES: "INDICATE", EXTRA: "NOTIFY", COMMANDS: "WRITE"}
TABLE = {"service": SERVICE, "notify": [VALUES, EXTRA], "write": COMMANDS, "read": [FEATURES]}
NO_BLUEZ = BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", ["not provided"])


class Recorder:
    def __init__(self):
        self.events, self.values, self.reasons, self.port = [], [], [], None

    def connected(self, port):
        self.port = port
        self.events.append("connected")

    def received(self, data, characteristic=None):
        assert self.port
        self.events.append(characteristic)
        self.values.append(data)

    def disconnected(self, reason):
        self.port = None
        self.events.append("disconnected")
        self.reasons.append(reason)


@asynccontextmanager
async def linked(address=ADDRESS, **table):
    (device,) = site(Path(), profile="ble-blood-pressure", link=f"ble://{address}").devices
    profile = device.profile.model_copy(update={"bluetooth": Bluetooth(**TABLE | table)})
    sink = Recorder()
    task = asyncio.create_task(run_link(replace(device, profile=profile), sink))
    try:
        yield sink
        assert not task.done()
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


@pytest.fixture
def timing(monkeypatch):
    def shorten(module, **seconds):
        for name, value in seconds.items():
            monkeypatch.setattr(f"gateway.links._bluetooth{module}._{name.upper()}", value)

    shorten("", first_rest_s=0.01)
    monkeypatch.setattr("gateway.links._bluetooth_adapter.retry_delay_s", lambda _: 0.01)
    return shorten


def peripheral(radio, values=(), layout=LAYOUT, **keys):
    return Peripheral(radio, SERVICE, layout, values, **keys)


async def refuse():
    return False


async def never():
    await asyncio.Event().wait()


async def test_it_subscribes_first_but_hands_on_identity_and_clock_before_values():
    reads = dict.fromkeys(("2a29", FEATURES, "2a19", "2a2b", "2a23", "2a25"), b"read")
    async with virtual_radio() as radio, linked() as sink:
        device = peripheral(radio, reads, LAYOUT | {"2a19": "READ|NOTIFY"})
        device.on_subscribe[VALUES] = lambda: device.send(VALUES, b"early")
        await device.appear()
        await until(lambda: b"early" in sink.values)
    order = ["2a25", "2a23", "2a2b", FEATURES, "2a29", "2a19"]
    assert device.requests == [
        *(("subscribe", uuid) for uuid in (VALUES, EXTRA, "2a19")),
        *(("read", uuid) for uuid in order),
    ]
    assert sink.events == ["connected", *order, VALUES]
    assert not (device.connection or radio.clients or radio.scanners or device.pairings)


@pytest.mark.parametrize("ending", ["the device goes", "the gateway stops"])
async def test_what_was_indicated_is_handed_on_though_the_reads_never_end(timing, ending):
    timing("_session", reads_s=3600)
    async with virtual_radio() as radio:
        async with linked() as sink:
            device = await peripheral(radio, {"2a25": b"SN", "2a2b": never}).appear()
            await device.send(VALUES, b"one", b"two")
            await until(lambda: ("read", "2a2b") in device.requests)
            assert not sink.events
            if ending == "the device goes":
                await device.vanish()
                assert await until(lambda: sink.reasons) == ["the device disconnected"]
        assert not radio.clients
    assert sink.values == [b"SN", b"one", b"two"]
    assert ("disconnected" in sink.events) == (ending == "the device goes")


async def test_a_result_sent_before_the_second_subscription_is_not_lost():
    async with virtual_radio() as radio, linked() as sink:
        device = peripheral(radio, {"2a25": b"SN"})

        async def indicate_and_go():
            await device.send(VALUES, b"result")
            await device.vanish()

        device.on_subscribe[VALUES] = indicate_and_go
        await device.appear()
        await until(lambda: sink.reasons)
    assert sink.events == ["connected", VALUES, "disconnected"]


@pytest.mark.parametrize("limit", [{"reads_s": 0.02}, {"reads_s": 3600, "max_early_values": 3}])
async def test_slow_reads_hold_values_back_only_so_far_and_still_arrive(timing, limit):
    timing("_session", **limit)
    answer = asyncio.Event()

    async def slowly():
        await answer.wait()
        return b"SN"

    async with virtual_radio() as radio, linked() as sink:
        device = await peripheral(radio, {"2a25": slowly}).appear()
        await device.send(VALUES, b"1", b"2", b"3", b"4")
        await until(lambda: len(sink.values) == 4)
        answer.set()
        await until(lambda: len(sink.values) == 5)
    assert sink.values == [b"1", b"2", b"3", b"4", b"SN"]


async def test_a_slow_pairing_does_not_age_the_values_that_already_flow(timing):
    timing("_session", reads_s=0.02)
    async with virtual_radio() as radio, linked() as sink:
        device = peripheral(radio)
        device.protected, device.accept_pairing = {EXTRA}, never
        await device.appear()
        await device.send(VALUES, b"live")
        assert await until(lambda: sink.values) == [b"live"]
        assert not sink.reasons


async def test_refusals_of_anything_but_the_first_characteristic_are_only_logged(caplog):
    async with virtual_radio() as radio, linked() as sink:
        device = peripheral(radio, {"2a25": b"SN", "2a29": b"maker"})
        device.forbidden = {"2a25", EXTRA, COMMANDS}
        await device.appear()
        (await until(lambda: sink.port)).send(b"command")
        await until(lambda: f"cannot write to {COMMANDS}" in caplog.text)
        await device.send(VALUES, b"result")
    assert sink.values == [b"maker", b"result"]
    assert "cannot read 2a25" in caplog.text
    assert f"nothing will come from {EXTRA}" in caplog.text


async def test_a_device_of_another_kind_is_named_as_such_and_not_paired(caplog):
    async with virtual_radio() as radio, linked(pair=True) as sink:
        device = await peripheral(radio, {VALUES: b"cannot be subscribed"}, {}).appear()
        await until(lambda: sink.reasons)
    assert "none of its profile's characteristics (2a35, fff2)" in sink.reasons[0]
    assert sink.reasons[0] in caplog.text
    assert (sink.events, device.pairings) == (["disconnected"], 0)


async def test_writes_keep_their_order_and_their_kind_and_come_before_hanging_up():
    layout = LAYOUT | {"fff5": "WRITE_WITHOUT_RESPONSE"}
    async with virtual_radio() as radio, linked() as sink:
        radio.mtu = 23
        device = await peripheral(radio, {"2a25": b"SN"}, layout).appear()
        port = await until(lambda: sink.port)
        port.send(b"a" * 25, "fff5")
        port.send(b"absent", "fff9")
        port.send(b"read only", "2a25")
        port.send(b"b")
        port.hang_up("enough")
        port.send(b"too late")
        assert await until(lambda: sink.reasons) == ["enough"]
    assert device.written == [("fff5", b"a" * 20), ("fff5", b"a" * 5), (COMMANDS, b"b")]


async def test_unsent_commands_do_not_pile_up():
    async with virtual_radio() as radio, linked() as sink:
        await peripheral(radio).appear()
        port = await until(lambda: sink.port)
        for _ in range(1000):
            port.send(b"poll")
        assert await until(lambda: sink.reasons) == ["the device takes nothing that it is sent"]


@pytest.mark.parametrize(("mtu", "arrives"), [(517, 53), (56, 53), (55, 52)])
async def test_an_mtu_too_small_for_the_profile_is_logged(caplog, mtu, arrives):
    async with virtual_radio() as radio, linked(mtu=56) as sink:
        radio.mtu = mtu
        device = await peripheral(radio).appear()
        await device.send(EXTRA, bytes(53))
        assert await until(lambda: sink.values) == [bytes(arrives)]
    assert ("MTU is 55 and the device needs 56" in caplog.text) == (arrives < 53)


@pytest.mark.parametrize(
    ("pair", "protected"), [(True, ()), (False, (VALUES, EXTRA)), (False, ("2a25",))]
)
async def test_it_pairs_when_the_profile_or_the_device_asks(pair, protected):
    async with virtual_radio() as radio, linked(pair=pair) as sink:
        device = peripheral(radio, {"2a25": b"SN"})
        device.protected = set(protected)
        await device.appear()
        await device.send(VALUES, b"result")
        assert await until(lambda: sink.values) == [b"SN", b"result"]
        assert (device.pairings, device.connection.is_encrypted) == (1, True)


async def test_a_failed_pairing_matters_only_if_the_device_insists(timing, caplog):
    async with virtual_radio() as radio, linked(pair=True) as sink:
        device = peripheral(radio)
        device.accept_pairing, device.protected = refuse, {VALUES}
        await device.appear(stay=True)
        await until(lambda: sink.reasons)
        assert "connected" not in sink.events
        device.protected = set()
        await device.send(VALUES, b"result")
        assert await until(lambda: sink.values) == [b"result"]
    assert all(part in sink.reasons[0] for part in ("Authentication Failed", "bluetoothctl"))
    assert "pairing failed" in caplog.text


async def test_absence_is_told_once_for_each_time_away(timing):
    timing("", in_sight_s=0.05, away_s=0.01)
    async with virtual_radio() as radio, linked() as sink:
        await until(lambda: radio.scanners)
        radio.report(ADDRESS, rssi=-127)
        radio.report(OTHER_ADDRESS)
        await asyncio.sleep(0.2)
        assert not radio.attempts
        device = await peripheral(radio).appear()
        await until(lambda: sink.port)
        await device.vanish()
        await until(lambda: len(sink.reasons) == 3)
        await asyncio.sleep(0.15)
    starts = [reason.partition(";")[0] for reason in sink.reasons]
    assert starts == ["not in sight", "the device disconnected", "not in sight"]


async def test_rests_grow_while_a_device_keeps_refusing_and_start_afresh_after_it(monkeypatch):
    rests = []

    async def stays_in_sight(_adapter, _address, _service, rest_s):
        rests.append(rest_s)
        return len(rests) != 8

    monkeypatch.setattr("gateway.links._bluetooth._stays_in_sight", stays_in_sight)
    async with virtual_radio() as radio, linked():
        await peripheral(radio, layout={}).appear(stay=True)
        await until(lambda: len(rests) >= 9)
    assert rests[:9] == [0.25, 0.5, 1, 2, 4, 8, 10, 10, 0.25]


async def test_a_rest_lasts_only_while_the_device_stays_in_sight(timing):
    timing("", first_rest_s=3600, away_s=0.5, in_sight_s=0.05)
    async with virtual_radio() as radio, linked() as sink:
        device = await peripheral(radio).appear(stay=True)
        await until(lambda: sink.port)
        await device.hang_up()
        await asyncio.sleep(0.2)
        assert len(radio.attempts) == 1
        await device.vanish()
        await until(lambda: sink.reasons[-1].startswith("not in sight"))
        await device.appear()
        await until(lambda: sink.port)


async def test_a_device_that_does_not_answer_gives_way_to_one_that_waits(timing):
    timing("_adapter", connect_s=3600, connect_hurried_s=0.01)
    async with virtual_radio() as radio, linked() as stuck, linked(OTHER_ADDRESS) as waiting:
        radio.unanswered.add(ADDRESS)
        device = await peripheral(radio).appear()
        await until(lambda: radio.attempts)
        await device.vanish()
        await peripheral(radio, address=OTHER_ADDRESS).appear()
        await until(lambda: waiting.port)
    assert stuck.reasons[0] == "cannot connect: no answer in time"
    assert (radio.most_scanners, radio.most_connecting) == (1, 1)


async def test_a_device_that_vanishes_as_it_is_seen_is_caught_the_next_time(timing):
    timing("_adapter", connect_s=0.01)
    async with virtual_radio() as radio, linked() as sink:
        await until(lambda: radio.scanners)
        radio.report(ADDRESS)
        assert await until(lambda: sink.reasons) == ["cannot connect: no answer in time"]
        timing("_adapter", connect_s=20)
        await peripheral(radio).appear()
        await until(lambda: sink.port)


async def test_a_connection_that_a_killed_gateway_left_is_taken_over():
    async with virtual_radio() as radio:
        device = await peripheral(radio).appear()
        radio.left_connected[ADDRESS] = await radio.connect(ADDRESS)
        async with linked() as sink:
            await device.send(VALUES, b"result")
            assert await until(lambda: sink.values) == [b"result"]
    assert device.connections == 1


async def test_scans_and_connections_that_die_unannounced_are_noticed_and_made_again(timing):
    timing("_adapter", renew_s=0.05)
    timing("_session", quiet_s=0.02)
    timing("", in_sight_s=0.05)
    async with virtual_radio() as radio, linked() as first, linked(OTHER_ADDRESS) as second:
        await peripheral(radio).appear(stay=True)
        await until(lambda: first.port)
        await asyncio.sleep(0.1)
        assert first.port, "silence alone ends nothing"
        await radio.fail(NO_BLUEZ)
        for sink in (first, second):
            await until(lambda sink=sink: "BlueZ is not running" in "".join(sink.reasons))
        radio.fault = None
        await peripheral(radio, address=OTHER_ADDRESS).appear()
        await until(lambda: first.port and second.port)
        await until(lambda: not radio.scanners)
    assert any(reason.startswith("the connection has failed") for reason in first.reasons)
    assert sum("BlueZ is not running" in reason for reason in second.reasons) == 1


@pytest.mark.parametrize("error", [EOFError(), KeyError("Roles"), asyncio.CancelledError()])
async def test_no_error_from_bleak_ends_the_link(timing, error):
    async with virtual_radio() as radio, linked() as sink:
        await until(lambda: radio.scanners)
        radio.fault = error
        await peripheral(radio).appear()
        assert (await until(lambda: sink.reasons))[0].startswith("cannot connect: ")
        radio.fault = None
        await until(lambda: sink.port)


async def test_a_call_that_swallows_its_cancellation_cannot_keep_the_gateway_from_stopping():
    async def call():
        async with guarded(3600):
            with suppress(asyncio.CancelledError):
                await never()

    task = asyncio.create_task(call())
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


async def test_each_named_adapter_has_one_scanner_and_an_unnamed_link_shares_one():
    third = "C0:00:00:00:00:03"
    async with (
        virtual_radio() as radio,
        linked(f"{ADDRESS}?adapter=hci1"),
        linked(f"{OTHER_ADDRESS}?adapter=hci2"),
        linked(third) as unnamed,
    ):
        await peripheral(radio, address=third).appear()
        await until(lambda: unnamed.port)
        assert [scanner.adapter for scanner in radio.scanners] == ["hci1", "hci2"]
