"""The arguments of `vitalgate patients`."""

from argparse import ArgumentParser
from pathlib import Path

_REASONS = ("unassigned", "patient_conflict", "stored", "unknown_age", "wrong_device")
_TIME = 'ISO 8601 with a zone, "now", or like "10m ago"'


def _add_span(parser: ArgumentParser, start: str | None, end: str | None) -> None:
    """`start` and `end` say what the defaults are; None makes the option required."""
    for flag, default in (("--from", start), ("--until", end)):
        words = f"{_TIME} (default: {default})" if default else _TIME
        parser.add_argument(flag, metavar="TIME", required=not default, help=words)


def _add_patient(parser: ArgumentParser) -> None:
    parser.add_argument("patient", help="an identifier, or ID^^^AUTHORITY^TYPE")
    parser.add_argument("--family", metavar="NAME")
    parser.add_argument("--given", metavar="NAME")


def add_patients(patients: ArgumentParser) -> None:
    actions = patients.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str, of_device: bool = False) -> ArgumentParser:
        parser = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        parser.add_argument("config", type=Path, help="the configuration file")
        parser.add_argument("--json", action="store_true")
        if of_device:
            parser.add_argument("device", help="its id")
        return parser

    action("list", "show each device's patient, and any conflict")

    _add_patient(associate := action("associate", "put a patient on a device", True))
    disassociate = action("disassociate", "say that nobody is on a device", True)
    follow = action("follow-bed", "let the ADT feed decide a device's patient again", True)
    for each in (associate, disassociate, follow):
        _add_span(each, "now", "no end")

    action("held", "list the data that is held, and why")
    _add_patient(assign := action("assign", "send a device's held data for a patient", True))
    _add_span(assign, None, None)
    discard = action("discard", "give up held data")
    which = discard.add_mutually_exclusive_group(required=True)
    which.add_argument("--device", metavar="ID")
    which.add_argument("--all-devices", action="store_true")
    _add_span(discard, "the beginning", None)
    for each in (assign, discard):
        each.add_argument(
            "--reason", choices=_REASONS, help="default: unassigned and patient_conflict"
        )

    action("corrections", "list what went out under a patient who turned out to be wrong")
    corrected = action("corrected", "note that a receiver has been put right")
    corrected.add_argument("correction", help="its id, from `corrections`")

    audit = action("audit", "show the audit trail, newest first")
    audit.add_argument("--about", metavar="TEXT", help="a device, a patient's identifier or a bed")
    audit.add_argument("--limit", type=int, default=50, help="default: %(default)s")
    audit.add_argument("--before", type=int, metavar="NUMBER", help="only older entries")
