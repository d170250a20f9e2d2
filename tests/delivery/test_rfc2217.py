"""rfc2217:// against two servers that other people wrote: pyserial's and ser2net."""

import asyncio
import subprocess
import termios
from contextlib import asynccontextmanager

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from serial.rfc2217 import PortManager

from gateway.demo._loopback import serving
from gateway.links._telnet import Negotiation, Subnegotiation, TelnetReader
from gateway.model._events import LinkChange, Waveform
from tests.support import wire
from tests.support.bedside import events, spo2
from tests.support.needs import program
from tests.support.receivers import HOST, free_port, until
from tests.support.running import gateway_running, site, terminal

# Pleth values that mean something to Telnet or to flow control.
AWKWARD = (255, 255, 250, 240, 13, 0, 13, 10, 17, 19)
PACKET = wire.nonin_packet()[:75] + b"".join(wire.nonin_frame(pleth=each) for each in AWKWARD)


def link_changes(groups):
    return [(change.up, change.reason) for change in events(groups, LinkChange)]


def last_pleth(groups):
    return events(groups, Waveform)[-1].samples[-len(AWKWARD) :]


@asynccontextmanager
async def pyserial_server(port, to_send):
    """Yields the TCP port, and what reaches the device."""
    heard = bytearray()

    async def serve(reader, writer):
        manager = PortManager(port, writer)
        writer.write(b"".join(manager.escape(to_send)))
        while data := await reader.read(7):
            heard.extend(b"".join(manager.filter(data)))

    async with serving(serve) as number:
        yield number, heard


async def test_the_line_is_set_and_bytes_pass_both_ways(tmp_path):
    port = serial.serial_for_url("loop://", xonxoff=True)
    async with pyserial_server(port, PACKET) as (number, heard):
        link = f"rfc2217://{HOST}:{number}?baud=65535&parity=odd&stop_bits=2&data_bits=7"
        async with gateway_running(site(tmp_path, profile="nonin-df2", link=link)) as (_, groups):
            await until(lambda: spo2(groups) and len(heard) == 8)
    line = (port.baudrate, port.bytesize, port.parity, port.stopbits, port.xonxoff)
    assert line == (65535, 7, "O", 2, False)
    assert heard == bytes.fromhex("02 70 04 02 02 00 78 03")
    assert (spo2(groups), last_pleth(groups)) == ([97], AWKWARD)


async def test_a_refused_setting_keeps_the_link_down(tmp_path):
    port = serial.serial_for_url("loop://")
    port.PARITIES = ("N",)
    async with pyserial_server(port, wire.masimo()) as (number, _):
        config = site(tmp_path, link=f"rfc2217://{HOST}:{number}?parity=even")
        async with gateway_running(config) as (_, groups):
            await until(lambda: groups)
    assert (link_changes(groups), spo2(groups)) == ([(False, "the server refused 9600 8E1")], [])


async def test_a_server_in_raw_mode_is_named_and_sent_three_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.links._rfc2217.CONNECT_TIMEOUT_S", 0.2)
    heard = []

    async def raw(reader, writer):
        writer.write(wire.masimo())
        heard.append(await reader.read())

    async with (
        serving(raw) as number,
        gateway_running(site(tmp_path, link=f"rfc2217://{HOST}:{number}")) as (_, groups),
    ):
        await until(lambda: groups and heard)
    assert "use tcp://" in link_changes(groups)[0][1]
    assert (heard[0], spo2(groups)) == (b"\xff\xfb\x2c", [])


async def test_ser2net(tmp_path):
    number, ser2net = free_port(), program("ser2net")
    with terminal() as (device, path):
        settings = tmp_path / "ser2net.yaml"
        settings.write_text(
            f"connection: &bed\n  accepter: telnet(rfc2217),tcp,{HOST},{number}\n"
            f"  connector: serialdev,{path},115200n81,local\n"
        )
        config = site(tmp_path, profile="nonin-df2", link=f"rfc2217://{HOST}:{number}?baud=19200")
        command = [ser2net, "-n", "-u", "-P", tmp_path / "pid", "-c", settings]
        server = await asyncio.create_subprocess_exec(*command, stderr=subprocess.DEVNULL)
        try:
            async with gateway_running(config) as (_, groups):
                await until(lambda: (True, None) in link_changes(groups))
                assert termios.tcgetattr(device)[4] == termios.B19200
                assert (
                    await asyncio.to_thread(device.read, 8)
                    == wire.PROFILES.get("nonin-df2").greeting
                )
                device.write(PACKET)
                await until(lambda: spo2(groups))
        finally:
            server.kill()
            await server.wait()
    assert (spo2(groups), last_pleth(groups)) == ([97], AWKWARD)


@given(size=st.integers(1, 30))
def test_commands_are_found_however_the_stream_is_cut(size):
    stream = b"a\xff\xffb\xff\xfd\x2c\xff\xf1c\xff\xfa\x2c\x65\0\0\xff\xff\xf0\xff\xf0d"
    reader = TelnetReader()
    parts = [reader.feed(stream[at : at + size]) for at in range(0, len(stream), size)]
    assert b"".join(data for data, _ in parts) == b"a\xffbcd"
    assert [command for _, commands in parts for command in commands] == [
        Negotiation(253, 44),
        Subnegotiation(b"\x2c\x65\0\0\xff\xf0"),
    ]


def test_a_command_without_end_is_refused():
    with pytest.raises(ValueError, match="no end"):
        TelnetReader().feed(b"\xff\xfa" + bytes(2000))
