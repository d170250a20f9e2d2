"""The arguments of `vitalgate token`."""

from argparse import ArgumentParser
from pathlib import Path


def add_token(token: ArgumentParser) -> None:
    actions = token.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str) -> ArgumentParser:
        parser = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        parser.add_argument("config", type=Path, help="the configuration file")
        return parser

    create = action("create", "make a token, and print it this once")
    create.add_argument("name", help="whose it is, as the audit trail will say")
    create.add_argument(
        "--role",
        choices=("viewer", "operator"),
        default="viewer",
        help="an operator may also change patients and queues (default: %(default)s)",
    )
    create.add_argument(
        "--expires",
        metavar="WHEN",
        help="like 90d or 12h, or a time in ISO 8601 with a zone (default: never)",
    )
    action("list", "show the tokens' names and roles").add_argument("--json", action="store_true")
    action("revoke", "end a token, with its sessions and streams").add_argument("name")
