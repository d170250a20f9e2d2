"""Runs the link that a device's address names, until cancelled."""

from functools import partial

from gateway.config._addresses import FileAddress, SerialAddress
from gateway.config._site import Device
from gateway.links._file import serve_file
from gateway.links._link import Sink, keep_connected
from gateway.links._serial import serve_serial
from gateway.links._tcp import Listener, serve_client


async def run_link(device: Device, sink: Sink) -> None:
    address = device.link
    if isinstance(address, SerialAddress):
        await keep_connected(partial(serve_serial, address, sink), sink)
    elif isinstance(address, FileAddress):
        await keep_connected(partial(serve_file, address, device, sink), sink)
    elif address.scheme == "listen":
        await keep_connected(Listener(address, sink).serve, sink)
    else:
        await keep_connected(partial(serve_client, address, sink), sink)
