"""The arguments of `vitalgate queue`. Nothing heavy is imported here."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path


def _number(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 19):
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _ids(text: str) -> list[int]:
    return [_number(each.strip()) for each in text.split(",")]


def add_queue(parser: ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the configuration file")
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--list", nargs="?", const="", metavar="DESTINATION", help="list the dead letters"
    )
    action.add_argument("--show", type=_number, metavar="ID", help="one's reason and message")
    action.add_argument("--resend", metavar="DESTINATION", help="send its dead letters again")
    action.add_argument(
        "--discard", metavar="DESTINATION", help="give them up; needs --id or --all"
    )
    action.add_argument(
        "--discard-backlog",
        metavar="DESTINATION",
        help="give up all that is owed to one that is no longer configured",
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--id", type=_ids, action="extend", dest="ids", metavar="ID,...", help="only these"
    )
    which.add_argument("--all", action="store_true", help="every dead letter of the destination")
    parser.add_argument("--after", type=_number, default=0, metavar="ID", help="list from here on")
    parser.add_argument(
        "--limit", type=_number, default=100, metavar="N", help="list so many (100; up to 1000)"
    )
    parser.add_argument("--json", action="store_true")
