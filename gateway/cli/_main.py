"""Arguments and exit status. A command's module is imported only when it runs, to start fast."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from gateway import __version__
from gateway.model._errors import UserError

_COULD_NOT_RUN = 2
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vitalgate",
        description="Pulse oximeters, NIBP and NIRS monitors into HL7 v2, FHIR and MQTT.",
        epilog="Exit status: 0 done, 1 nothing could be decoded, 2 the command could not run.",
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
    decode.add_argument("file", help="raw bytes, a .hex file, or - for standard input")
    decode.add_argument("--profile", required=True, help="see `vitalgate profiles`")
    decode.add_argument("--to", choices=("json", "hl7v2", "fhir", "mqtt"), default="json")
    decode.add_argument("--patient", metavar="ID", help="an identifier, or ID^^^AUTHORITY^TYPE")
    decode.add_argument("--device", metavar="ID", help="default: the profile's name")
    decode.add_argument("--bed", help="unit^room^bed")
    decode.add_argument(
        "--start",
        metavar="TIME",
        help="when the capture began, in ISO 8601 with a zone (default: now)",
    )
    decode.add_argument(
        "--stored", action="store_true", help="--patient is also whose the device's memory is"
    )
    decode.add_argument("--include-patient", action="store_true", help="in MQTT payloads too")

    profiles = command("profiles", "list the device models, or describe one")
    profiles.add_argument("name", nargs="?")
    profiles.add_argument("--json", action="store_true")

    queue = command("queue", "show what is delivered, waiting, held and refused")
    queue.add_argument("config", type=Path, help="the configuration file")
    queue.add_argument("--resend", metavar="DESTINATION", help="send its refused messages again")
    queue.add_argument("--json", action="store_true")

    codes = command("codes", "print the local codes as a FHIR CodeSystem")

    for each in (decode, profiles):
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
