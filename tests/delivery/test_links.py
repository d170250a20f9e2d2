import asyncio
import os
import termios

import pytest

from gateway.demo._loopback import serving
from gateway.model._errors import UserError
from gateway.model._events import LinkChange
from tests.support import wire
from tests.support.bedside import alarms, events, spo2
from tests.support.receivers import HOST, free_port, until
from tests.support.running import gateway_running, site, terminal


def states(groups):
    return [change.up for change in events(groups, LinkChange)]


async def connect(port):
    while True:
        try:
            return await asyncio.open_connection(HOST, port)
        except ConnectionRefusedError:
            await asyncio.sleep(0.01)


async def test_a_serial_port_may_be_missing_appear_vanish_and_return(tmp_path):
    port = tmp_path / "ttyUSB0"
    async with gateway_running(site(tmp_path, link=f"serial://{port}")) as (_, groups):
        for value in (91, 92):
            await until(lambda: states(groups)[-1:] == [False])
            with terminal() as (device, path):
                port.symlink_to(path)
                await until(lambda: states(groups)[-1])
                device.write(wire.masimo(f"0{value}"))
                await until(lambda: value in spo2(groups))  # noqa: B023
                port.unlink()
    assert "no such port" in events(groups, LinkChange)[0].reason
    assert alarms(groups)[:4] == ["+link_lost", "-link_lost"] * 2


async def test_line_settings_are_applied_and_every_byte_value_gets_through(tmp_path):
    with terminal() as (device, path):
        config = site(tmp_path, profile="nonin-oem3", link=f"serial://{path}?baud=19200")
        async with gateway_running(config) as (_, groups):
            await until(lambda: states(groups))
            assert termios.tcgetattr(device)[4] == termios.B19200
            device.write(wire.nonin_packet({5: 0x11, 12: 0x13, 13: 0x0D, 18: 0x0A, 19: 0x03}))
            assert await until(lambda: spo2(groups)) == [97]


@pytest.mark.parametrize(
    ("keys", "sent"),
    [
        ({"profile": "nonin-df2"}, bytes.fromhex("02 70 04 02 02 00 78 03")),
        ({"profile": "nonin-df2", "listen_only": True}, None),
        ({"profile": "and-tm2655"}, None),
    ],
)
async def test_only_what_starts_the_stream_is_sent(tmp_path, keys, sent):
    with terminal() as (device, path):
        async with gateway_running(site(tmp_path, link=f"serial://{path}", **keys)) as (_, groups):
            await until(lambda: states(groups))
        os.set_blocking(device.fileno(), False)
        assert device.read(100) == sent


async def test_a_tcp_client_reconnects_and_joins_no_line_across_connections(tmp_path):
    scripts = [
        wire.masimo("091") + wire.masimo("080")[:45],
        wire.masimo()[45:] + wire.masimo("092"),
    ]

    async def device(reader, writer):
        writer.write(scripts.pop(0))
        if not scripts:
            await reader.read()

    async with (
        serving(device) as port,
        gateway_running(site(tmp_path, link=f"tcp://{HOST}:{port}")) as (_, groups),
    ):
        await until(lambda: 92 in spo2(groups))
    assert (spo2(groups), states(groups)) == ([91, 92], [True, False, True])


async def test_a_listener_takes_one_device_at_a_time(tmp_path):
    port = free_port()
    async with gateway_running(site(tmp_path, link=f"listen://{HOST}:{port}")) as (_, groups):
        _, first = await connect(port)
        first.write(wire.masimo("091"))
        await until(lambda: spo2(groups))
        refused, second = await connect(port)
        assert await refused.read() == b""
        first.close()
        await until(lambda: states(groups) == [True, False])
        _, third = await connect(port)
        third.write(wire.masimo("093"))
        await until(lambda: spo2(groups) == [91, 93])
    second.close()
    third.close()


async def test_a_listener_lets_a_restarted_device_server_replace_its_dead_connection(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("gateway.links._listener._SILENT_S", 0)
    port = free_port()
    async with gateway_running(site(tmp_path, link=f"listen://{HOST}:{port}")) as (_, groups):
        _, dead = await connect(port)
        await until(lambda: states(groups))
        _, new = await connect(port)
        new.write(wire.masimo())
        await until(lambda: spo2(groups))
    assert states(groups) == [True, False, True]
    dead.close()
    new.close()


async def test_a_listener_takes_only_the_callers_that_it_allows(tmp_path, caplog):
    port = free_port()
    async with gateway_running(site(tmp_path, link=f"listen://:{port}?allow=10.0.0.5")) as (_, no):
        refused, stranger = await connect(port)
        assert await refused.read() == b""
    assert True not in states(no)
    assert "allow list" in caplog.text
    allowing = site(tmp_path, link=f"listen://:{port}?allow=10.0.0.5,127.0.0.0/24")
    async with gateway_running(allowing) as (_, groups):
        _, device = await connect(port)
        device.write(wire.masimo("091"))
        assert await until(lambda: spo2(groups)) == [91]
    stranger.close()
    device.close()


def test_a_listener_is_on_loopback_unless_told_and_one_list_is_one_address(tmp_path):
    one, other = (
        site(tmp_path, link=link).devices[0].link
        for link in (
            "listen://:6024?allow=10.0.0.5,10.0.1.0/24",
            f"listen://{HOST}:6024?allow=10.0.1.0/24&allow=10.0.0.5/32",
        )
    )
    assert (one, one.host) == (other, HOST)


@pytest.mark.parametrize("query", ["allow=", "allow", "allow=ward.example", "alow=10.0.0.5"])
def test_a_mistyped_allow_list_never_opens_the_port_to_all(tmp_path, query):
    with pytest.raises(UserError, match="allow"):
        site(tmp_path, link=f"listen://:6024?{query}")


async def test_a_file_plays_once_unless_told_to_loop(tmp_path):
    (tmp_path / "capture.txt").write_bytes(wire.masimo("091") + wire.masimo("092"))
    async with gateway_running(site(tmp_path, link="file://capture.txt?speed=100")) as (_, groups):
        await until(lambda: states(groups) == [True, False])
    assert spo2(groups) == [91, 92]
    looping = site(tmp_path, link="file://capture.txt?speed=100&loop=true")
    async with gateway_running(looping) as (_, groups):
        await until(lambda: len(spo2(groups)) > 4)
    assert spo2(groups)[:5] == [91, 92, 91, 92, 91]
