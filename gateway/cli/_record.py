"""vitalgate record"""

import sys
from argparse import Namespace

from gateway.cli._stopping import run_until_stopped
from gateway.config._addresses import BluetoothAddress, FileAddress
from gateway.config._devices import Device
from gateway.config._profiles import Line, Profiles
from gateway.diagnosis._stand_in import address_of, device_from, spelled_out, unknown_device
from gateway.model._errors import UserError
from gateway.service._recorder import Recorder, new_file

_NOTHING_RECEIVED = 1


def execute(arguments: Namespace) -> int:
    path, link, profiles = arguments.file, spelled_out(arguments.link), Profiles(arguments.profiles)
    if str(path) == "-":
        raise UserError("a recording goes to a file, which `tail -f` can follow")
    device = _device(arguments, link, profiles)
    with new_file(path) as file:
        recorder = Recorder(file, device, link, profiles if arguments.profile else None)
        manner = "sending nothing" if device.listen_only else f"talking as {arguments.profile}"
        print(f"Recording {link} to {path}, {manner}; Ctrl-C stops it.", file=sys.stderr)
        try:
            run_until_stopped(recorder.run(), arguments.duration)
        except UserError:
            if not recorder.ever_connected:
                path.unlink()  # so that the same command can be tried again
            raise
    summary = f"{recorder.received_bytes} bytes received, {recorder.sent_bytes} sent"
    if not recorder.received_bytes:
        print(f"{path}: {summary}; `vitalgate probe` tells why", file=sys.stderr)
        return _NOTHING_RECEIVED
    print(f"{path}: {summary}. It may hold patient data.", file=sys.stderr)
    return 0


def _device(arguments: Namespace, link: str, profiles: Profiles) -> Device:
    if name := arguments.profile:
        return device_from(profiles, profile=name, link=link, listen_only=arguments.listen_only)
    address = address_of(link, Line())
    if isinstance(address, BluetoothAddress | FileAddress):
        raise UserError(f"--profile: this link needs one; `vitalgate probe {link}` finds it")
    return unknown_device(profiles, address)
