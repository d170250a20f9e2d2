"""vitalgate simulate"""

import socket
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from datetime import datetime
from pathlib import Path

from gateway.cli._stopping import run_until_stopped
from gateway.config._addresses import Endpoint, parse_endpoint
from gateway.config._profiles import Profile, Profiles
from gateway.config._recordings import Entry, Header, Kind
from gateway.model._errors import UserError, describe
from gateway.protocols.bluetooth._gatt import GattEncoder
from gateway.service import _clock
from gateway.simulation._faults import with_fault
from gateway.simulation._network import answer_calls, keep_calling
from gateway.simulation._noise import Noise
from gateway.simulation._rehearsal import rehearse
from gateway.simulation._scenarios import SCENARIOS, steady
from gateway.simulation._simulator import SimulatedDevice
from gateway.simulation._terminal import Terminal, linked

_LOOPBACK = "127.0.0.1"
_FILE_DURATION_S = 60.0  # one round of any scenario

_SwitchOn = Callable[[], SimulatedDevice]


def execute(arguments: Namespace) -> int:
    try:
        profile = Profiles(arguments.profiles).get(arguments.profile)
    except ValueError as error:
        raise UserError(str(error)) from None
    if arguments.format and not arguments.output:
        raise UserError("--format: needs --output")
    if arguments.fault and arguments.scenario != "steps":
        raise UserError("--fault: needs --scenario steps")

    def switch_on() -> SimulatedDevice:
        return SimulatedDevice(
            profile,
            with_fault(SCENARIOS[arguments.scenario], arguments.fault),
            datetime.now(),
            serial_number=arguments.serial,
            noise=Noise(arguments.seed) if arguments.scenario == "noise" else None,
        )

    if arguments.output:
        duration_s = arguments.duration or _FILE_DURATION_S
        _write(arguments, profile, rehearse(profile, switch_on(), duration_s))
    else:
        serve = _call if arguments.connect else _answer if arguments.tcp else _serve_terminal
        run_until_stopped(serve(arguments, profile, switch_on), arguments.duration)
    return 0


def _write(arguments: Namespace, profile: Profile, entries: Iterator[Entry]) -> None:
    path = Path(arguments.output)
    form = arguments.format or ("hex" if path.suffix.lower() == ".hex" else "raw")
    try:
        opened = nullcontext(sys.stdout.buffer) if arguments.output == "-" else path.open("xb")
    except FileExistsError:
        raise UserError(f"{path}: already exists; choose another name") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    with opened as file:
        if form == "recording":
            header = Header(_clock.now().wall_ms, "simulated", None, arguments.profile, False)
            file.write(header.text.encode())
            file.writelines(entry.text.encode() for entry in entries)
            return
        # Bluetooth values are simulated as the lines of a .hex file, each with its characteristic.
        encoder = profile.wire.encoder(**profile.options)
        spell = form == "hex" and not isinstance(encoder, GattEncoder)
        for entry in entries:
            if entry.kind is Kind.RECEIVED:
                file.write(f"{entry.data.hex(' ')}\n".encode() if spell else entry.data)


async def _serve_terminal(arguments: Namespace, profile: Profile, switch_on: _SwitchOn) -> None:
    name = arguments.symlink and arguments.symlink.absolute()
    with closing(Terminal()) as terminal, linked(name, terminal.path) if name else nullcontext():
        _announce(f"serial://{name or terminal.path}", arguments, profile)
        await terminal.serve(switch_on)


async def _answer(arguments: Namespace, profile: Profile, switch_on: _SwitchOn) -> None:
    any_port = arguments.tcp == "0"
    endpoint = Endpoint("tcp", _LOOPBACK, 0) if any_port else _endpoint("--tcp", arguments.tcp)
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        listener = socket.create_server((endpoint.host, endpoint.port), family=family)
    except OSError as error:
        raise UserError(f"--tcp {arguments.tcp}: {describe(error)}") from None
    with listener:
        _announce(_link("tcp", endpoint.host, listener.getsockname()[1]), arguments, profile)
        await answer_calls(listener, switch_on)


async def _call(arguments: Namespace, profile: Profile, switch_on: _SwitchOn) -> None:
    endpoint = _endpoint("--connect", arguments.connect)
    _announce(_link("listen", endpoint.host, endpoint.port), arguments, profile)
    await keep_calling(endpoint, switch_on)


def _endpoint(option: str, text: str) -> Endpoint:
    place = text.removeprefix("listen://").removeprefix("tcp://")
    try:
        return parse_endpoint(
            f"tcp://{place if ':' in place else f'{_LOOPBACK}:{place}'}", ("tcp",)
        )
    except ValueError:
        raise UserError(f"{option}: write PORT or HOST:PORT, with a port up to 65535") from None


def _link(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def _announce(link: str, arguments: Namespace, profile: Profile) -> None:
    notes = [
        f"Simulating {arguments.profile} ({arguments.scenario}); Ctrl-C stops it.",
        "Set demo = true under [gateway], so that these numbers are marked as not a patient's.",
    ]
    if introduction := profile.wire.introduction:
        device = SimulatedDevice(profile, steady, datetime.now(), serial_number=arguments.serial)
        if system_id := introduction.system_id(device.transmit(0)):
            notes.append(f'To share a port, give its [[device]] serial = "{system_id}".')
    print(link, flush=True)
    print(*notes, sep="\n", file=sys.stderr)
