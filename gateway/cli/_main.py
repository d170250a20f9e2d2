"""Arguments and exit status. A command's module is imported only when it runs, to start fast."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from gateway import __version__
from gateway.cli._backup_arguments import add_backup
from gateway.cli._bench_arguments import add_bench
from gateway.cli._calibrate_arguments import add_calibrate
from gateway.cli._check_arguments import add_check
from gateway.cli._patients_arguments import add_patients
from gateway.cli._queue_arguments import add_queue
from gateway.cli._recompute_arguments import add_recompute
from gateway.cli._study_arguments import add_study
from gateway.cli._token_arguments import add_token
from gateway.model._errors import UserError

_COULD_NOT_RUN = 2
_INTERRUPTED = 130
_SCENARIOS = ("steady", "desaturation", "motion", "sensor-off", "silence", "noise", "steps")
_FAULTS = ("held-value", "mute", "impossible-value", "no-inadequacy", "no-probe-fault")
_LINK_HELP = "as in the configuration, like serial:///dev/ttyUSB0?baud=9600, or just /dev/ttyUSB0"


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1e9:
            return float(text)
    raise argparse.ArgumentTypeError("must be a number of seconds above 0")


def _serial_number(text: str) -> int:
    if text.isdecimal() and len(text) <= 9:
        return int(text)
    raise argparse.ArgumentTypeError("must be a whole number of up to 9 digits")


def _add_probe(probe: argparse.ArgumentParser) -> None:
    what = probe.add_mutually_exclusive_group(required=True)
    what.add_argument("link", nargs="?", help=_LINK_HELP)
    what.add_argument("--scan", action="store_true", help="list serial ports and Bluetooth devices")
    probe.add_argument("--profile", help="check this one")
    probe.add_argument(
        "--transmit",
        action="store_true",
        help="if listening finds nothing, send the start commands of the profiles, or of --profile",
    )
    probe.add_argument(
        "--timeout",
        type=_seconds,
        metavar="SECONDS",
        help="how long to wait for a device (default: 6; 60 for one that calls or spot-checks)",
    )
    probe.add_argument("--adapter", metavar="NAME", help="for --scan, like hci1")
    probe.add_argument("--json", action="store_true")
    probe.epilog = "Exit status: 0 found, 1 not found, 2 the link could not be opened."


def _add_record(record: argparse.ArgumentParser) -> None:
    record.add_argument("link", help=_LINK_HELP)
    record.add_argument("file", type=Path, help="a new file")
    record.add_argument("--profile", help="use its line settings, and talk as `run` would")
    record.add_argument("--listen-only", action="store_true", help="send nothing, even so")


def _add_simulate(simulate: argparse.ArgumentParser) -> None:
    simulate.add_argument("profile", help="see `vitalgate profiles`")
    simulate.add_argument("--scenario", choices=_SCENARIOS, default="steady")
    simulate.add_argument("--fault", choices=_FAULTS, help="for `check` to find")
    where = simulate.add_mutually_exclusive_group()
    where.add_argument("--symlink", type=Path, metavar="PATH", help="a fixed name for the terminal")
    where.add_argument(
        "--tcp",
        nargs="?",
        const="0",
        metavar="[HOST:]PORT",
        help="serve a TCP port instead (default: a free one on 127.0.0.1)",
    )
    where.add_argument("--connect", metavar="[HOST:]PORT", help="call a gateway's listen:// link")
    where.add_argument(
        "--output",
        metavar="FILE",
        help="write --duration (default: 60) at once to a new file, or - for standard output",
    )
    simulate.add_argument(
        "--format",
        choices=("raw", "hex", "recording"),
        help="of --output (default: raw, or hex for a .hex file)",
    )
    simulate.add_argument(
        "--serial", type=_serial_number, default=1, metavar="NUMBER", help="the device's number"
    )
    simulate.add_argument("--seed", type=int, default=1, help="of the noise")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vitalgate",
        description="Pulse oximeters, NIBP and NIRS monitors into HL7 v2, FHIR and MQTT.",
        epilog="Exit status: 0 done, 1 failed or nothing found, 2 the command could not run.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"vitalgate {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    demo = command("demo", "run a simulated ward through the whole gateway")
    demo.add_argument(
        "--duration",
        type=float,
        metavar="SECONDS",
        help="stop after this long (default: never in a terminal, else 60)",
    )

    init = command("init", "write a commented configuration file")
    init.add_argument(
        "file",
        nargs="?",
        default="vitalgate.toml",
        help="default: %(default)s; - for standard output",
    )

    run = command("run", "run the gateway")
    run.add_argument("config", type=Path, help="the configuration file")
    run.add_argument("--check", action="store_true", help="only check the file")

    decode = command("decode", "turn a capture into events or messages on standard output")
    decode.add_argument("file", help="raw bytes, a .hex file, a recording, or - for standard input")
    decode.add_argument("--profile", help="see `vitalgate profiles` (default: a recording's own)")
    decode.add_argument("--to", choices=("json", "hl7v2", "fhir", "mqtt"), default="json")
    decode.add_argument("--patient", metavar="ID", help="an identifier, or ID^^^AUTHORITY^TYPE")
    decode.add_argument("--device", metavar="ID", help="default: the profile's name")
    decode.add_argument("--bed", help="unit^room^bed")
    decode.add_argument(
        "--start",
        metavar="TIME",
        help="when the capture began, in ISO 8601 with a zone (default: as recorded, or now)",
    )
    decode.add_argument(
        "--stored", action="store_true", help="--patient is also whose the device's memory is"
    )
    decode.add_argument(
        "--derived", action="store_true", help="the gateway's cross-checks in HL7 and FHIR too"
    )
    decode.add_argument("--include-patient", action="store_true", help="in MQTT payloads too")

    profiles = command("profiles", "list the device models, or describe one")
    profiles.add_argument("name", nargs="?")
    profiles.add_argument("--json", action="store_true")
    profiles.add_argument("--markdown", action="store_true", help="as the table of docs/devices.md")

    _add_probe(probe := command("probe", "find out what is on a link, or list the links"))
    _add_record(record := command("record", "save both directions of a link, with their timing"))
    _add_simulate(simulate := command("simulate", "be a device, on a pseudo-terminal or TCP"))

    status = command("status", "show what a running gateway is doing, and what is wrong")
    status.add_argument("config", type=Path, help="the configuration file")
    status.add_argument("--json", action="store_true")
    status.epilog = "Exit status: 0 no problems, 1 some, 2 the gateway is not running."

    cluster = command("cluster", "show a cluster's gateways, publishers and backlogs")
    cluster.add_argument("config", type=Path, help="the configuration file of any member")
    cluster.add_argument("--json", action="store_true")
    cluster.add_argument("--forget", metavar="GATEWAY", help="one that is gone for good")
    cluster.epilog = "Exit status: 0 no problems, 1 some, 2 the cluster cannot be asked."

    add_queue(command("queue", "show what is delivered, waiting, held and refused"))
    add_backup(command("backup", "copy the journal while the gateway runs, or restore a copy"))
    jwks = command("jwks", "print the public keys to register for SMART Backend Services")
    jwks.add_argument("config", type=Path, help="the configuration file")
    add_patients(command("patients", "show and change who is on which device; release held data"))
    add_token(command("token", "make, list and revoke tokens for the console and the API"))

    add_recompute(command("recompute", "compute vital signs from a table of raw signals"))

    add_check(command("check", "judge a device's data interface against Annex HH"))
    add_study(command("study", "evaluate a clinical accuracy study"))
    add_calibrate(command("calibrate", "calibrate an oximeter on a simulator, to JJF 72"))
    add_bench(command("bench", "evaluate the bench tests of an NIBP or NIRS monitor"))

    codes = command("codes", "print the local codes as a FHIR CodeSystem")

    for each in (record, simulate):
        each.add_argument("--duration", type=_seconds, metavar="SECONDS", help="stop after this")
    for each in (decode, profiles, probe, record, simulate):
        each.add_argument("--profiles", type=Path, metavar="FOLDER", help="the site's own profiles")
    for each in (decode, codes):
        each.add_argument("--mappings", type=Path, metavar="FOLDER", help="the site's code tables")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal need not be in UTF-8
    try:
        status: int = import_module(f"gateway.cli._{arguments.command}").execute(arguments)
        sys.stdout.flush()
    except UserError as error:
        print(f"vitalgate: {error}", file=sys.stderr)
        return _COULD_NOT_RUN
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"vitalgate: {error}", file=sys.stderr)
        return _COULD_NOT_RUN
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status
